//! The error that refuses a manifest or a title.

use std::fmt;

use super::diagnostic::Diagnostic;
use super::path::FilePath;

/// Why a manifest or a title is refused. Names the file, the line, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    file: FilePath,
    diagnostic: Diagnostic,
}

impl Diagnostic {
    /// Makes this an error about the manifest `file`.
    pub(super) fn in_file(self, file: &FilePath) -> Error {
        Error { file: file.clone(), diagnostic: self }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = if self.diagnostic.line.is_some() { ',' } else { ':' };
        write!(f, "{}{separator} {}", self.file, self.diagnostic)
    }
}

impl std::error::Error for Error {}
