//! Reads matrix files, which have a row for each backend and a 1 for each segment that it holds.

mod cell;
mod encoding;
mod file;
mod grid;
mod headings;
mod json;
mod lines;
mod row;

pub use cell::PARITY_CELL;
pub use file::{FILE_HELP, Matrix};
pub use row::MAX_CELLS;
