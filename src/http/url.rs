//! Reading the paths and queries of requests.

use std::borrow::Cow;

use axum::http::Uri;
use axum::http::uri::PathAndQuery;
use serde::{Deserialize, Deserializer, de};

use crate::manifest::percent_decode;

/// The length of a generated key, in hex digits.
const KEY_LEN: usize = 32;

/// Replaces each run of slashes in the path by one. They come from joining a name to a base URL that
/// ends in a slash already, as the URL that `stripecast key` prints does.
pub fn merge_slashes(uri: &mut Uri) {
    if !uri.path().contains("//") {
        return;
    }
    let mut merged = String::new();
    for c in uri.path().chars() {
        if c != '/' || !merged.ends_with('/') {
            merged.push(c);
        }
    }
    if let Some(query) = uri.query() {
        merged = format!("{merged}?{query}");
    }
    replace_path(uri, merged);
}

/// Gives `uri` another path and query, which must be made of parts of the ones that it has.
fn replace_path(uri: &mut Uri, path_and_query: String) {
    let mut parts = uri.clone().into_parts();
    parts.path_and_query = PathAndQuery::try_from(path_and_query).ok();
    if let Ok(replaced) = Uri::from_parts(parts) {
        *uri = replaced;
    }
}

/// Splits `TITLE/PATH` into the title's name and the file's path, each percent-decoded once.
pub fn title_and_path(text: &str) -> (Cow<'_, str>, Cow<'_, str>) {
    let (title, path) = text.split_once('/').unwrap_or((text, ""));
    (decode(title), decode(path))
}

/// Decodes `text`, without a copy in the usual case that nothing in it is encoded.
fn decode(text: &str) -> Cow<'_, str> {
    if text.contains('%') { percent_decode(text).into() } else { text.into() }
}

/// `path` with stars in place of anything that could be an ingest key, so that it can be logged.
/// Every part is checked, because a key that was pasted wrongly may be anywhere in the path.
pub fn redact(path: &str) -> String {
    let mut parts: Vec<&str> = path.split('/').collect();
    if let ["", "ingest", key, ..] = &mut parts[..] {
        *key = "***";
    }
    for part in &mut parts {
        if part.len() == KEY_LEN && part.bytes().all(|byte| byte.is_ascii_hexdigit()) {
            *part = "***";
        }
    }
    parts.join("/")
}

/// Reads a yes or a no as people write it in a query. The bare name, as in `?strict`, means yes.
pub fn flag<'de, D: Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    match &*String::deserialize(deserializer)?.to_ascii_lowercase() {
        "" | "true" | "1" | "yes" => Ok(true),
        "false" | "0" | "no" => Ok(false),
        _ => Err(de::Error::custom("write true or false")),
    }
}
