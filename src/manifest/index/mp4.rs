//! MP4 `sidx` boxes (ISO/IEC 14496-12 §8.16.3).

use std::ops::Range;

use super::error::IndexError;
use super::file::{Cursor, Header, MediaFile};
use crate::manifest::limits::MAX_TRACK_SEGMENTS;

/// The type of a segment index box.
const SIDX: u64 = u32::from_be_bytes(*b"sidx") as u64;
/// How many boxes of an index range are looked at to find the `sidx`.
const MAX_LEADING_BOXES: usize = 64;
/// Entries in all the `sidx` boxes of a file. A chain of boxes has two for each segment.
const MAX_SIDX_ENTRIES: u64 = 2 * MAX_TRACK_SEGMENTS;

/// The size of a box header with a 32-bit size.
const SHORT_HEADER_BYTES: u64 = 8;
/// The size of a box header with a 64-bit size.
const LONG_HEADER_BYTES: u64 = 16;
/// The most bytes of a `sidx` box's content that come before its entries.
const MAX_SIDX_FIELDS_BYTES: u64 = 32;
/// The size of one `sidx` entry.
const SIDX_ENTRY_BYTES: u64 = 12;
/// Set in an entry's first 32 bits if it points to another `sidx`. The other 31 bits are a size.
const POINTS_TO_INDEX: u64 = 1 << 31;

/// What a `sidx` entry points to.
enum SidxEntry {
    /// The bytes of a segment.
    Media(Range<u64>),
    /// The start of another `sidx` box.
    Index(u64),
}

/// The segments listed by the first `sidx` box in the range `index`.
pub fn subsegments(file: &mut MediaFile, index: Range<u64>) -> Result<Vec<Range<u64>>, IndexError> {
    let mut start = index.start;
    for _ in 0..MAX_LEADING_BOXES {
        match read_box_header(file, start) {
            Ok(header) if header.kind == SIDX => return follow_sidx_boxes(file, start),
            Ok(header) if header.content.end < index.end => start = header.content.end,
            Err(error @ IndexError::Io(_)) => return Err(error),
            _ => break,
        }
    }
    Err(IndexError::Absent)
}

/// Lists the segments of a tree or a chain of `sidx` boxes, in order. A chain can have a box for
/// every segment, so the limit is on the number of entries and not on depth.
fn follow_sidx_boxes(file: &mut MediaFile, root: u64) -> Result<Vec<Range<u64>>, IndexError> {
    let mut segments = Vec::new();
    let mut stack = vec![SidxEntry::Index(root)];
    let mut entries_read = 0;
    while let Some(entry) = stack.pop() {
        match entry {
            SidxEntry::Media(range) => segments.push(range),
            SidxEntry::Index(start) => {
                let entries = read_sidx(file, start)?;
                entries_read += entries.len() as u64;
                stack.extend(entries.into_iter().rev());
            }
        }
        if entries_read > MAX_SIDX_ENTRIES || segments.len() as u64 > MAX_TRACK_SEGMENTS {
            return Err(IndexError::TooLarge);
        }
    }
    Ok(segments)
}

/// The entries of the `sidx` box at `start`.
fn read_sidx(file: &mut MediaFile, start: u64) -> Result<Vec<SidxEntry>, IndexError> {
    let header = read_box_header(file, start)?;
    if header.kind != SIDX {
        return Err(IndexError::Damaged);
    }

    let bytes = file.read_at(header.content.start, MAX_SIDX_FIELDS_BYTES)?;
    let mut fields = Cursor::new(&bytes);
    let version = fields.number(1)?;
    let offset_bytes = if version == 0 { 4 } else { 8 };
    fields.take(3 + 4 + 4)?; // flags, reference_ID, timescale
    fields.take(offset_bytes)?; // earliest_presentation_time
    let first_offset = fields.number(offset_bytes)?;
    fields.take(2)?; // reserved
    let count = fields.number(2)?;

    let table_start = header.content.start + fields.position();
    let bytes = file.read_at(table_start, count * SIDX_ENTRY_BYTES)?;
    let mut table = Cursor::new(&bytes);

    // The entries describe consecutive byte ranges, from `first_offset` after the end of the box.
    let mut offset = header.content.end.saturating_add(first_offset);
    let mut entries = Vec::new();
    for _ in 0..count {
        let type_and_size = table.number(4)?;
        table.take(SIDX_ENTRY_BYTES - 4)?; // duration and stream access point
        let end = offset.saturating_add(type_and_size & !POINTS_TO_INDEX);
        if type_and_size & POINTS_TO_INDEX == 0 {
            entries.push(SidxEntry::Media(offset..end));
        } else {
            entries.push(SidxEntry::Index(offset));
        }
        offset = end;
    }
    Ok(entries)
}

fn read_box_header(file: &mut MediaFile, start: u64) -> Result<Header, IndexError> {
    let bytes = file.read_at(start, LONG_HEADER_BYTES)?;
    let mut fields = Cursor::new(&bytes);
    let mut size = fields.number(4)?;
    let kind = fields.number(4)?;

    let mut header_bytes = SHORT_HEADER_BYTES;
    // A size of 1 means that the real size follows, in 64 bits.
    if size == 1 {
        size = fields.number(8)?;
        header_bytes = LONG_HEADER_BYTES;
    }
    if size < header_bytes {
        return Err(IndexError::Damaged);
    }
    Ok(Header { kind, content: start + header_bytes..start.saturating_add(size) })
}
