//! WebM Cues (RFC 9559 §5.1.5). Each Cluster that they point to starts a segment.

use std::ops::Range;

use super::error::IndexError;
use super::file::{Cursor, Header, MediaFile};
use crate::manifest::limits::MAX_TRACK_SEGMENTS;

/// The largest Cues element that is read into memory.
const MAX_CUES_BYTES: u64 = 64 << 20;
/// The longest element header: an id and a size of up to eight bytes each.
const MAX_HEADER_BYTES: u64 = 16;

/// The id of the Segment element, which holds the whole file after its EBML header.
const SEGMENT_ID: u64 = 0x1853_8067;
/// The id of the Cues element, which is the index.
const CUES_ID: u32 = 0x1C53_BB6B;
/// The ids that lead from Cues down to a Cluster's position: CuePoint, CueTrackPositions and
/// CueClusterPosition.
const CLUSTER_POSITION_PATH: [u64; 3] = [0xBB, 0xB7, 0xF1];

/// Whether a Cues element starts at `start`.
pub fn has_cues_at(file: &mut MediaFile, start: u64) -> Result<bool, IndexError> {
    let id = CUES_ID.to_be_bytes();
    Ok(file.read_at(start, id.len() as u64)? == id)
}

/// The byte ranges of the Clusters listed by the Cues element at `cues_start`.
pub fn clusters(file: &mut MediaFile, cues_start: u64) -> Result<Vec<Range<u64>>, IndexError> {
    let ebml_header = read_element_header(file, 0)?;
    let segment = read_element_header(file, ebml_header.content.end)?;
    let cues = read_element_header(file, cues_start)?.content;
    if segment.kind != SEGMENT_ID {
        return Err(IndexError::Damaged);
    }
    if cues.end > file.size {
        return Err(IndexError::Truncated);
    }
    let cues_length = cues.end - cues.start;
    if cues_length > MAX_CUES_BYTES {
        return Err(IndexError::TooLarge);
    }

    let bytes = file.read_at(cues.start, cues_length)?;
    let mut starts = Vec::new();
    collect_numbers(Cursor::new(&bytes), &CLUSTER_POSITION_PATH, &mut starts)?;
    // Positions count from the start of the Segment's content.
    for start in &mut starts {
        *start = start.saturating_add(segment.content.start);
    }
    starts.sort_unstable();
    starts.dedup();
    if starts.len() as u64 > MAX_TRACK_SEGMENTS {
        return Err(IndexError::TooLarge);
    }

    // The last Cluster runs up to the Cues if they follow it, and otherwise to the Segment's end.
    let cues_are_last = starts.last().is_some_and(|&last| last < cues_start);
    let mut boundaries = starts;
    boundaries.push(if cues_are_last { cues_start } else { segment.content.end });
    Ok(boundaries.windows(2).map(|pair| pair[0]..pair[1]).collect())
}

/// Adds to `found` each unsigned integer in `body` that the element ids of `path` lead to.
fn collect_numbers(mut body: Cursor, path: &[u64], found: &mut Vec<u64>) -> Result<(), IndexError> {
    while !body.is_at_end() {
        let id = read_id(&mut body)?;
        let size = read_size(&mut body)?.ok_or(IndexError::Damaged)?;
        let mut content = Cursor::new(body.take(size)?);
        match path {
            [leaf] if *leaf == id => found.push(content.number(size)?),
            [parent, rest @ ..] if *parent == id => collect_numbers(content, rest, found)?,
            _ => {}
        }
    }
    Ok(())
}

/// Reads the header at `start`. An element of unknown size runs to the end of the file.
fn read_element_header(file: &mut MediaFile, start: u64) -> Result<Header, IndexError> {
    let bytes = file.read_at(start, MAX_HEADER_BYTES)?;
    let mut fields = Cursor::new(&bytes);
    let kind = read_id(&mut fields)?;
    let size = read_size(&mut fields)?;

    let content_start = start + fields.position();
    let content_end = size.map_or(file.size, |size| content_start.saturating_add(size));
    Ok(Header { kind, content: content_start..content_end })
}

/// Reads an element's id (RFC 8794 §5).
fn read_id(cursor: &mut Cursor) -> Result<u64, IndexError> {
    let length = varint_length(cursor)?;
    cursor.number(length)
}

/// Reads an element's size (RFC 8794 §6). `None` if all its bits are set, which means unknown.
fn read_size(cursor: &mut Cursor) -> Result<Option<u64>, IndexError> {
    let length = varint_length(cursor)?;
    // One bit for each byte goes to marking the length, and the rest hold the value.
    let value_mask = (1 << (7 * length)) - 1;
    let size = cursor.number(length)? & value_mask;
    Ok((size != value_mask).then_some(size))
}

/// The length of the next variable-size integer: one byte, plus one for each leading zero bit.
fn varint_length(cursor: &Cursor) -> Result<u64, IndexError> {
    match cursor.peek() {
        None | Some(0) => Err(IndexError::Damaged),
        Some(first) => Ok(u64::from(first.leading_zeros()) + 1),
    }
}
