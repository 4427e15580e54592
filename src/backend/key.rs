//! Names of objects.

use std::fmt;
use std::str::FromStr;

/// The greatest length of a key.
const MAX_BYTES: usize = 200;

/// The most parts, separated by `/`, in a key.
const MAX_DEPTH: usize = 4;

/// The name of an object or a folder. It needs no escaping in a file path, a URL or a bucket.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(String);

/// Text that is not a [`Key`].
#[derive(Debug, thiserror::Error)]
#[error(
    "a key is at most {MAX_BYTES} bytes in at most {MAX_DEPTH} parts, each of a-z, 0-9, '-' and '.', not starting with '.'"
)]
pub struct InvalidKey;

impl Key {
    /// Makes a key from text that this program generated. Only debug builds validate it.
    pub fn trusted(text: impl Into<String>) -> Self {
        let text = text.into();
        debug_assert!(is_valid(&text), "{text:?} is not a key");
        Self(text)
    }

    /// The key of `name`, as a listing gave it, inside this folder.
    pub fn join(&self, name: &str) -> Result<Self, InvalidKey> {
        format!("{self}/{name}").parse()
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Key {
    type Err = InvalidKey;

    fn from_str(text: &str) -> Result<Self, InvalidKey> {
        is_valid(text).then(|| Self(text.into())).ok_or(InvalidKey)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

fn is_valid(text: &str) -> bool {
    text.len() <= MAX_BYTES
        && text.split('/').count() <= MAX_DEPTH
        && text.split('/').all(is_valid_part)
}

fn is_valid_part(part: &str) -> bool {
    let is_allowed = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.');
    !part.is_empty() && !part.starts_with('.') && part.bytes().all(is_allowed)
}

#[test]
fn no_key_leaves_its_backend() {
    for text in ["", "/etc", "../x", "a/../b", "a//b", "a/", "a\\b", "%2e", "a\0", "a/b/c/d/e"] {
        assert!(text.parse::<Key>().is_err(), "{text:?}");
    }
    assert!("pieces/0f/9a.1".parse::<Key>().is_ok());
}
