//! The JSON types of the origin's API, and the one client of it.

mod backends;
mod client;
mod error;
mod jobs;
mod reply;
mod titles;
mod token;

pub use backends::{BackendInfo, Backends};
pub use client::Client;
pub use error::{Error, ErrorKind};
pub use jobs::Line;
pub use titles::{
    FileInfo, Files, IngestKey, PieceInfo, RECIPE, SegmentInfo, Segments, TitleInfo, Titles,
    TrackInfo, WARNING,
};
pub use token::Token;
