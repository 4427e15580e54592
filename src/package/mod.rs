//! Turning a video file, a folder or an archive into a title's files.

mod contents;
mod error;
mod source;
pub mod subtitles;
mod tar_writer;
pub mod video;

pub use contents::Package;
pub use error::Error;
pub use source::{Archive, DEFAULT_DATA_FOLDER, is_hidden, name_as_text};
