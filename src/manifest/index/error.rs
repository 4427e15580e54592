//! Why an index cannot be used.

use std::io;

use crate::manifest::limits::MAX_TRACK_SEGMENTS;

/// Why an index cannot be used. Each message is the end of a sentence about the file.
#[derive(Debug, thiserror::Error)]
pub enum IndexError {
    #[error("has no sidx box or WebM Cues there")]
    Absent,
    #[error("has an index that is cut short or damaged")]
    Damaged,
    #[error("is shorter than its index says")]
    Truncated,
    #[error("has an index over the limit of {MAX_TRACK_SEGMENTS} segments or 64 MiB")]
    TooLarge,
    #[error("cannot be read: {0}")]
    Io(#[from] io::Error),
}
