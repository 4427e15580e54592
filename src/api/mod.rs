//! The JSON types of the origin's API, and the one client of it.

mod backends;
mod jobs;
mod titles;
mod token;

pub use backends::{BackendInfo, Backends};
pub use jobs::Line;
pub use titles::{
    FileInfo, Files, IngestKey, PieceInfo, RECIPE, SegmentInfo, Segments, TitleInfo, Titles,
    TrackInfo, WARNING,
};
pub use token::Token;
