//! A run as a file to look at: one HTML page, or its plots alone. Neither has a script, or loads
//! anything.

mod axis;
mod markup;
mod page;
mod plots;

use std::path::Path;

use super::Outcome;

/// An SVG if the name ends in `.svg`, and otherwise an HTML page.
pub fn render(outcome: &Outcome, path: &Path) -> String {
    match path.extension() {
        Some(extension) if extension.eq_ignore_ascii_case("svg") => plots::figure(outcome),
        _ => page::page(outcome),
    }
}
