//! Tells an MP4 index from a WebM one, and checks the segments that it gives.

use std::ops::Range;

use super::error::IndexError;
use super::file::{MediaFile, ReadRange};
use super::mp4::subsegments;
use super::webm::{CUES, clusters};

/// The byte ranges of the segments of a file of `size` bytes, whose index is at `index`.
pub fn segments(
    read: ReadRange,
    size: u64,
    index: Range<u64>,
) -> Result<Vec<Range<u64>>, IndexError> {
    let file = &mut MediaFile { read, size };
    let segments = if file.read_at(index.start, 4)? == CUES.to_be_bytes()[4..] {
        clusters(file, index.start)?
    } else {
        subsegments(file, index)?
    };
    if segments.iter().any(|range| range.end > size) {
        Err(IndexError::Truncated)
    } else if segments.is_empty() || segments.iter().any(Range::is_empty) {
        Err(IndexError::Damaged)
    } else {
        Ok(segments)
    }
}
