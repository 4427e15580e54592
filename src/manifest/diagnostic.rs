//! What is wrong with a manifest, and on which line.

use std::fmt;

/// An error or a warning about a manifest. The caller adds the name of the file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Diagnostic {
    /// Counted from 1. `None` if the problem is with the manifest as a whole.
    pub(super) line: Option<u32>,
    /// The cause and the remedy.
    message: String,
}

impl Diagnostic {
    pub(super) fn at_line(line: u32, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    pub(super) fn without_line(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for Diagnostic {}
