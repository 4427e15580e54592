//! The rows of a matrix file, whatever its format.

use anyhow::{Result, bail};

/// Enough for 100,000 segments on the most backends.
pub const MAX_CELLS: usize = 16_000_000;

/// One row as a file gives it.
pub struct Row {
    /// Counted from 1, as editors and spreadsheets do.
    pub number: usize,
    pub cells: Vec<bool>,
}

/// The width of rows given as `(number, width)`. If they differ, the odd one out is blamed.
pub fn common_width(rows: impl Iterator<Item = (usize, usize)>) -> Result<usize> {
    let rows = Vec::from_iter(rows);
    let votes = |width| rows.iter().filter(|row| row.1 == width).count();
    let Some(&(usual, width)) = rows.iter().rev().max_by_key(|row| votes(row.1)) else {
        return Ok(0);
    };
    if let Some((odd, cells)) = rows.iter().find(|row| row.1 != width) {
        bail!(
            "row {odd} has length {cells}, but row {usual} has {width}; give each row a cell for every segment"
        );
    }
    Ok(width)
}
