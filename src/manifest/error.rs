//! What is wrong with a manifest, and where.

use std::fmt;

use super::FilePath;
use super::limits::MAX_WARNINGS;

/// Why a manifest or a title is refused. Names the file, the line, the cause and the remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    file: FilePath,
    fault: Fault,
}

/// An error or a warning about a manifest whose name the caller knows.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fault {
    line: Option<u32>,
    message: String,
}

/// A list of warnings that stops growing, and then says how many it left out.
#[derive(Debug, Default)]
pub(super) struct Warnings {
    kept: Vec<String>,
    left_out: usize,
}

impl Fault {
    pub(super) fn at(line: u32, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    pub(super) fn whole(message: impl Into<String>) -> Self {
        Self { line: None, message: message.into() }
    }

    pub(super) fn in_file(self, file: &FilePath) -> Error {
        Error { file: file.clone(), fault: self }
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

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let separator = if self.fault.line.is_some() { ',' } else { ':' };
        write!(f, "{}{separator} {}", self.file, self.fault)
    }
}

impl std::error::Error for Fault {}
impl std::error::Error for Error {}

impl Warnings {
    pub fn push(&mut self, file: &FilePath, fault: Fault) {
        if self.kept.len() == MAX_WARNINGS {
            self.left_out += 1;
            return;
        }
        let warning = fault.in_file(file).to_string();
        if !self.kept.contains(&warning) {
            self.kept.push(warning);
        }
    }

    pub fn finish(mut self) -> Vec<String> {
        if self.left_out > 0 {
            self.kept.push(format!("and {} more", self.left_out));
        }
        self.kept
    }
}
