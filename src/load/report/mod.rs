//! Presents the result of a run: as text, as one HTML page, or as that page's plots alone. The page
//! and the plots have no script, and load nothing.

mod axis;
mod markup;
mod page;
mod plots;
mod render;
mod text;

pub use render::render;
