//! The rows of a matrix file, whatever its format.

use anyhow::{Result, bail};

/// The most cells in a grid. It is enough for 100,000 segments on 128 backends.
pub const MAX_CELLS: usize = 16_000_000;

/// The cells of one backend, as read from a file.
pub struct Row {
    /// The row's number for error messages, counted from 1 as editors and spreadsheets do.
    pub number: usize,
    /// Whether the backend holds each segment.
    pub cells: Vec<bool>,
}

/// How many cells or fields the row with a given number has.
pub struct RowWidth {
    pub number: usize,
    pub width: usize,
}

/// The width that all the rows have, or 0 if there are no rows.
///
/// If the widths differ, the error names the first row that does not have the most common one.
pub fn common_width(rows: impl Iterator<Item = RowWidth>) -> Result<usize> {
    let rows = Vec::from_iter(rows);
    let rows_with_width = |width| rows.iter().filter(|row| row.width == width).count();

    // `max_by_key` returns the last of equal rows, so search backwards to get the first.
    let Some(usual) = rows.iter().rev().max_by_key(|row| rows_with_width(row.width)) else {
        return Ok(0);
    };
    if let Some(odd) = rows.iter().find(|row| row.width != usual.width) {
        bail!(
            "row {} has length {}, but row {} has {}; give each row a cell for every segment",
            odd.number,
            odd.width,
            usual.number,
            usual.width
        );
    }
    Ok(usual.width)
}
