//! The JSON types of the origin's API, and the one client of it.

mod backends;
mod client;
mod describe;
mod error;
mod jobs;
mod reply;
mod titles;
mod token;

pub use backends::{BackendInfo, Backends};
pub use client::Client;
pub use error::{Error, ErrorKind, proxy_remedy};
pub use jobs::Line;
#[cfg(test)]
pub use titles::PieceInfo;
pub use titles::{
    FileInfo, Files, IngestKey, RECIPE, SegmentInfo, Segments, TitleCheck, TitleInfo, Titles,
    WARNING,
};
pub use token::Token;
