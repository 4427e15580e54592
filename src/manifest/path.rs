//! Names for the files of a title, and for parts of them.

use std::borrow::Borrow;
use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};

use super::limits::MAX_PATH_BYTES;
use super::text::quote;

/// A file's path inside a title: decoded, `/`-separated and relative, with no empty, `.` or `..`
/// part and no control character.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct FilePath(Arc<str>);

/// Why some text is not a [`FilePath`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the path {quoted} {cause}")]
pub struct InvalidPath {
    /// The rejected text, shortened and quoted for a message.
    quoted: String,
    cause: String,
}

/// A whole file, or a byte range of one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Span {
    pub path: FilePath,
    /// Half-open. `None` is the whole file.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub range: Option<Range<u64>>,
}

/// Whether the extension is that of an HLS playlist or a DASH MPD.
pub fn is_manifest(path: &FilePath) -> bool {
    matches!(path.extension().as_deref(), Some("m3u8" | "m3u" | "mpd"))
}

impl FilePath {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The path with all but `/` and the unreserved characters of RFC 3986 §2.3 percent-encoded.
    pub fn to_url_path(&self) -> String {
        const ENCODED: &AsciiSet =
            &NON_ALPHANUMERIC.remove(b'/').remove(b'-').remove(b'.').remove(b'_').remove(b'~');
        utf8_percent_encode(&self.0, ENCODED).to_string()
    }

    /// The extension in lower case, without its dot.
    pub fn extension(&self) -> Option<String> {
        let (_, extension) = self.split_extension();
        extension.map(str::to_ascii_lowercase)
    }

    pub(super) fn without_extension(&self) -> &str {
        let (stem, _) = self.split_extension();
        stem
    }

    pub fn is_mpd(&self) -> bool {
        self.extension().as_deref() == Some("mpd")
    }

    fn split_extension(&self) -> (&str, Option<&str>) {
        match self.0.rsplit_once('.') {
            Some((stem, extension)) if !extension.contains('/') => (stem, Some(extension)),
            _ => (&self.0, None),
        }
    }
}

impl FromStr for FilePath {
    type Err = InvalidPath;

    fn from_str(text: &str) -> Result<Self, InvalidPath> {
        let cause = if text.len() > MAX_PATH_BYTES {
            format!("is longer than {MAX_PATH_BYTES} bytes; shorten it")
        } else if text.contains(char::is_control) {
            "has a control character; rename the file".to_owned()
        } else if text.starts_with('/') {
            "is absolute; write it relative to the title's folder".to_owned()
        } else if text.split('/').any(|part| matches!(part, "" | "." | "..")) {
            "has an empty, `.` or `..` part; write it like `video/1.m4s`".to_owned()
        } else {
            return Ok(Self(text.into()));
        };
        Err(InvalidPath { quoted: quote(text), cause })
    }
}

impl TryFrom<String> for FilePath {
    type Error = InvalidPath;

    fn try_from(text: String) -> Result<Self, InvalidPath> {
        text.parse()
    }
}

impl Borrow<str> for FilePath {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for FilePath {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
