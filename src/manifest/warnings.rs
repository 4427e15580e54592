//! The warnings about a title.

use super::diagnostic::Diagnostic;
use super::limits::MAX_WARNINGS;
use super::path::FilePath;

/// Collects up to [`MAX_WARNINGS`] different warnings, and counts those that come after.
#[derive(Debug, Default)]
pub(super) struct Warnings {
    kept: Vec<String>,
    left_out: usize,
}

impl Warnings {
    pub fn push(&mut self, file: &FilePath, diagnostic: Diagnostic) {
        if self.kept.len() == MAX_WARNINGS {
            self.left_out += 1;
            return;
        }
        let warning = diagnostic.in_file(file).to_string();
        if !self.kept.contains(&warning) {
            self.kept.push(warning);
        }
    }

    /// The warnings, followed by a line that says how many were left out, if any were.
    pub fn finish(mut self) -> Vec<String> {
        if self.left_out > 0 {
            self.kept.push(format!("and {} more", self.left_out));
        }
        self.kept
    }
}
