//! Chooses the format of a report file.

use std::path::Path;

use super::{page, plots};
use crate::load::outcome::Outcome;

/// An SVG if the name ends in `.svg`, and otherwise an HTML page.
pub fn render(outcome: &Outcome, path: &Path) -> String {
    match path.extension() {
        Some(extension) if extension.eq_ignore_ascii_case("svg") => plots::figure(outcome),
        _ => page::page(outcome),
    }
}
