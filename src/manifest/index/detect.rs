//! Tells an MP4 index from a WebM one, and checks the segments that it gives.

use std::ops::Range;

use super::error::IndexError;
use super::file::{MediaFile, ReadRange};
use super::{mp4, webm};

/// Reads the index in the bytes `index` of a file of `size` bytes, and returns the byte range of
/// each segment.
pub fn segments(
    read: ReadRange,
    size: u64,
    index: Range<u64>,
) -> Result<Vec<Range<u64>>, IndexError> {
    let mut file = MediaFile { read, size };
    let segments = if webm::has_cues_at(&mut file, index.start)? {
        webm::clusters(&mut file, index.start)?
    } else {
        mp4::subsegments(&mut file, index)?
    };

    if segments.iter().any(|range| range.end > size) {
        Err(IndexError::Truncated)
    } else if segments.is_empty() || segments.iter().any(Range::is_empty) {
        Err(IndexError::Damaged)
    } else {
        Ok(segments)
    }
}
