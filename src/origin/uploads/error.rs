//! Why an upload did not become a title.

use std::io;

use crate::catalog;
use crate::origin::AddError;
use crate::write::BodyError;

/// Why an upload was refused or has failed. The store is as it was. These messages go to the client,
/// so none of them names a path on the origin.
#[derive(Debug, thiserror::Error)]
pub enum UploadError {
    #[error(
        "this origin cannot package a video, because it has no ffmpeg and ffprobe in its PATH; \
         install them there, or run `stripecast add FILE` on a machine that has them"
    )]
    NoFfmpeg,
    #[error("the origin already has {0} videos to package; try again when one is done")]
    QueueFull(usize),
    #[error("a video is already being uploaded for this title; wait for it, or cancel it")]
    TitleBusy,
    #[error("the origin cannot hold the upload on its own disk: {0}; make room there")]
    Disk(io::ErrorKind),
    #[error(transparent)]
    Body(#[from] BodyError),
    /// The body is not a video that can be packaged within the limits.
    #[error("{0}")]
    Unusable(String),
    #[error("the upload was cancelled")]
    Cancelled,
    #[error("the origin stopped, or gave up writing, before it had added the video; send it again")]
    Interrupted,
    #[error(transparent)]
    Store(#[from] catalog::Error),
    #[error(transparent)]
    Add(#[from] AddError),
}

impl From<io::Error> for UploadError {
    /// Only the error's kind is kept, because its message may name a path.
    fn from(error: io::Error) -> Self {
        Self::Disk(error.kind())
    }
}
