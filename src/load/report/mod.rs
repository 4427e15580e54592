//! A run as a file to look at: one HTML page, or its plots alone. Neither has a script, or loads
//! anything.

mod axis;
mod markup;
mod page;
mod plots;
mod render;
mod text;

pub use render::render;
