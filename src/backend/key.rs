//! Names of objects.

use std::fmt;
use std::str::FromStr;

const MAX_BYTES: usize = 200;
const MAX_DEPTH: usize = 4;

/// The name of an object or a folder of them, safe as it stands in a path, a URL and a bucket.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key(String);

/// Text that is not a [`Key`].
#[derive(Debug, thiserror::Error)]
#[error(
    "a key is at most {MAX_BYTES} bytes in at most {MAX_DEPTH} parts, each of a-z, 0-9, '-' and '.', not starting with '.'"
)]
pub struct InvalidKey;

impl Key {
    /// A key that this program made up from its own words and numbers.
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
    let plain = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.');
    let part = |part: &str| !part.is_empty() && !part.starts_with('.') && part.bytes().all(plain);
    text.len() <= MAX_BYTES && text.split('/').count() <= MAX_DEPTH && text.split('/').all(part)
}

#[test]
fn no_key_leaves_its_backend() {
    for text in ["", "/etc", "../x", "a/../b", "a//b", "a/", "a\\b", "%2e", "a\0", "a/b/c/d/e"] {
        assert!(text.parse::<Key>().is_err(), "{text:?}");
    }
    assert!("pieces/0f/9a.1".parse::<Key>().is_ok());
}
