//! The names that users give to titles, and the ids that are used on the backends.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::{Deserialize, Serialize};
use unicode_normalization::UnicodeNormalization;

/// The longest name of a title, in bytes of UTF-8.
const MAX_NAME_BYTES: usize = 255;

/// A title's name: any one line of text that can be a folder's name. It is normalized to Unicode
/// NFC, so that a name taken from a macOS folder equals the same name typed by a user.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct TitleName(Arc<str>);

/// Text that is not a [`TitleName`].
#[derive(Debug, thiserror::Error)]
#[error(
    "a title's name is 1 to {MAX_NAME_BYTES} bytes with no slash, backslash or control character, \
     and is not \".\" or \"..\"; choose another"
)]
pub struct InvalidName;

/// An opaque identifier of a store, a title or a writer. As text it is 16 hex digits.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(try_from = "String", into = "String")]
pub struct Id(u64);

impl TitleName {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The name percent-encoded as one segment of a URL's path. It is also safe to paste in a shell.
    pub fn to_url_segment(&self) -> String {
        const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_');
        utf8_percent_encode(&self.0, RESERVED).to_string()
    }
}

impl FromStr for TitleName {
    type Err = InvalidName;

    fn from_str(text: &str) -> Result<Self, InvalidName> {
        let name: String = text.nfc().collect();
        let is_valid = !matches!(name.trim(), "" | "." | "..")
            && name.len() <= MAX_NAME_BYTES
            && !name.contains(|c: char| c.is_control() || c == '/' || c == '\\');
        if is_valid { Ok(Self(name.into())) } else { Err(InvalidName) }
    }
}

impl TryFrom<String> for TitleName {
    type Error = InvalidName;

    fn try_from(text: String) -> Result<Self, InvalidName> {
        text.parse()
    }
}

impl Borrow<str> for TitleName {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for TitleName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl Id {
    /// A new id, which is unique but not secret. It comes from the thread's generator, so that a
    /// simulation can seed it.
    pub fn random() -> Self {
        Self(fastrand::u64(1..))
    }

    /// Derives the id of the title `name` from this id, which is the store's.
    pub(super) fn derive(self, name: &TitleName) -> Self {
        let mut id = [0; 8];
        blake3::Hasher::new()
            .update(format!("{self} {name}").as_bytes())
            .finalize_xof()
            .fill(&mut id);
        Self(u64::from_be_bytes(id))
    }
}

impl FromStr for Id {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        // Accept only the spelling that `Display` writes, so that an id has just one.
        match u64::from_str_radix(text, 16).map(Self) {
            Ok(id) if id.to_string() == text => Ok(id),
            _ => Err("an id is 16 hex digits"),
        }
    }
}

impl TryFrom<String> for Id {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

impl From<Id> for String {
    fn from(id: Id) -> Self {
        id.to_string()
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[test]
fn names_are_text_but_never_paths() {
    let name: TitleName = "My Film (2020) u\u{308}".parse().unwrap();
    assert_eq!(name.as_str(), "My Film (2020) ü");
    assert_eq!(name.to_url_segment(), "My%20Film%20%282020%29%20%C3%BC");
    for text in ["", " ", "..", "a/b", "a\\b", "a\nb", &"x".repeat(256)] {
        assert!(text.parse::<TitleName>().is_err(), "{text:?}");
    }
}
