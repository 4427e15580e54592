//! The warnings about a title.

use super::diagnostic::Diagnostic;
use super::limits::MAX_WARNINGS;
use super::path::FilePath;

/// A list of warnings that stops growing, and then says how many it left out.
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

    pub fn finish(mut self) -> Vec<String> {
        if self.left_out > 0 {
            self.kept.push(format!("and {} more", self.left_out));
        }
        self.kept
    }
}
