//! What is wrong with a manifest, and on which line.

use std::fmt;

/// An error or a warning about a manifest whose name the caller knows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    pub(super) line: Option<u32>,
    message: String,
}

impl Fault {
    pub(super) fn at(line: u32, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    pub(super) fn whole(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Fault {}
