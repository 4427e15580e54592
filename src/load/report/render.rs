//! Chooses the format of a report file.

use std::path::Path;

use super::{page, plots};
use crate::load::outcome::Outcome;

/// The contents of the report at `path`: an SVG if its name ends in `.svg`, or else an HTML page.
pub fn render(outcome: &Outcome, path: &Path) -> String {
    match path.extension() {
        Some(extension) if extension.eq_ignore_ascii_case("svg") => plots::standalone(outcome),
        _ => page::page(outcome),
    }
}
