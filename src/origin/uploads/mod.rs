//! Turning an uploaded video into a title, in the background.
//!
//! [`queue`] admits, lists and cancels jobs, and [`job`] runs the steps of one. A job works in a
//! [`scratch`] folder, to which [`save`] copies the body. [`unpack`] takes a video and its subtitles
//! out of a tar archive.

mod error;
mod job;
mod queue;
mod save;
mod scratch;
mod unpack;

pub use error::UploadError;
pub use job::{MAX_VIDEO_BYTES, UploadRequest};
pub use queue::Uploads;
pub use save::save_archive;
pub use scratch::remove_abandoned_scratch;
