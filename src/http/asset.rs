//! A file that a page needs, which is held in memory and cached by its version.

use std::path::Path;

use anyhow::Context;
use axum::http::header::ACCEPT;
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue};
use axum::response::Response;
use bytes::Bytes;

use super::caching::IMMUTABLE;
use super::compression::Encoding;
use super::playback::content::Representation;
use super::problem::Problem;
use crate::read::Reader;
use crate::tls::read_small_file;

/// The largest file that is read from disk. Even a debug build of a player is under 4 MiB.
const MAX_FILE_BYTES: u64 = 32 << 20;

/// A script, a style sheet or another text.
pub struct Asset {
    /// The last part of its URL's path.
    pub name: &'static str,
    bytes: Bytes,
    digest: [u8; 16],
}

impl Asset {
    pub fn new(name: &'static str, bytes: impl Into<Bytes>) -> Self {
        let bytes = bytes.into();
        let mut digest = [0; 16];
        blake3::Hasher::new().update(&bytes).finalize_xof().fill(&mut digest);
        Self { name, bytes, digest }
    }

    /// Its name with a query that changes whenever its content does.
    pub fn versioned_name(&self) -> String {
        format!("{}?{}", self.name, self.version_query())
    }

    fn version_query(&self) -> String {
        format!("v={:032x}", u128::from_be_bytes(self.digest))
    }

    /// Answers `request`. The reply may be kept for ever only if the URL names this very version,
    /// which it may not while the origins behind one proxy are being upgraded.
    ///
    /// Before the store is open there is no `reader` to compress the file, but the page that waits
    /// for the store needs it all the same.
    pub async fn send(&self, reader: Option<&Reader>, request: &Head) -> Result<Response, Problem> {
        let is_versioned = request.uri.query() == Some(&self.version_query());
        let cache_control =
            if is_versioned { IMMUTABLE } else { HeaderValue::from_static("no-cache") };
        let len = self.bytes.len() as u64;
        let encoding = match reader {
            Some(_) => Encoding::for_text(&request.headers, Some(len)),
            None => Encoding::Identity,
        };
        let representation = Representation {
            len,
            digest: self.digest,
            modified: None,
            content_type: content_type(self.name),
            cache_control,
            encoding: Some(encoding),
        };
        match reader {
            Some(reader) => {
                representation.answer_with_text(reader, request, self.bytes.clone()).await
            }
            None => representation.answer_with_plain_text(request, self.bytes.clone()),
        }
    }
}

/// The type of a page's file, by its name.
pub fn content_type(name: &str) -> HeaderValue {
    HeaderValue::from_static(match name.rsplit_once('.') {
        Some((_, "js")) => "text/javascript; charset=utf-8",
        Some((_, "css")) => "text/css; charset=utf-8",
        Some((_, "svg")) => "image/svg+xml",
        _ => "text/plain; charset=utf-8",
    })
}

/// Whether a request with these `headers` asks for a page, as a browser's does when it opens a URL.
pub fn accepts_html(headers: &HeaderMap) -> bool {
    let accepted = headers.get(ACCEPT).and_then(|accepted| accepted.to_str().ok());
    accepted.is_some_and(|accepted| accepted.contains("text/html"))
}

/// Reads a file that the operator has given.
pub fn read_file(path: &Path) -> anyhow::Result<Bytes> {
    let bytes = read_small_file(path, MAX_FILE_BYTES);
    Ok(bytes.with_context(|| format!("cannot read {}", path.display()))?.into())
}
