//! WebM Cues (RFC 9559 §5.1.5).

use std::ops::Range;

use super::error::IndexError;
use super::file::{Cursor, Header, MediaFile};
use crate::manifest::limits::MAX_TRACK_SEGMENTS;

const MAX_CUES_BYTES: u64 = 64 << 20;

const SEGMENT: u64 = 0x1853_8067;
pub const CUES: u64 = 0x1C53_BB6B;
const CUE_POINT: u64 = 0xBB;
const CUE_TRACK_POSITIONS: u64 = 0xB7;
const CUE_CLUSTER_POSITION: u64 = 0xF1;

pub fn clusters(file: &mut MediaFile, cues_start: u64) -> Result<Vec<Range<u64>>, IndexError> {
    let ebml_header = file.element(0)?;
    let segment = file.element(ebml_header.content.end)?;
    let cues = file.element(cues_start)?.content;
    if segment.kind != SEGMENT {
        return Err(IndexError::Damaged);
    } else if cues.end > file.size {
        return Err(IndexError::Truncated);
    } else if cues.end - cues.start > MAX_CUES_BYTES {
        return Err(IndexError::TooLarge);
    }
    let mut starts = Vec::new();
    let cues = file.read_at(cues.start, cues.end - cues.start)?;
    let path = [CUE_POINT, CUE_TRACK_POSITIONS, CUE_CLUSTER_POSITION];
    collect_numbers(Cursor(&cues), &path, &mut starts)?;
    for start in &mut starts {
        *start = start.saturating_add(segment.content.start);
    }
    starts.sort_unstable();
    starts.dedup();
    if starts.len() as u64 > MAX_TRACK_SEGMENTS {
        return Err(IndexError::TooLarge);
    }
    // The last cluster runs up to the Cues if they follow it, and otherwise to the Segment's end.
    let follows = starts.last().is_some_and(|&last| last < cues_start);
    starts.push(if follows { cues_start } else { segment.content.end });
    Ok(starts.windows(2).map(|pair| pair[0]..pair[1]).collect())
}

/// Gathers the unsigned integers found under a path of element ids.
fn collect_numbers(mut body: Cursor, path: &[u64], found: &mut Vec<u64>) -> Result<(), IndexError> {
    while !body.0.is_empty() {
        let (id, size) = body.element()?;
        let size = size.ok_or(IndexError::Damaged)?;
        let mut content = Cursor(body.take(size)?);
        match path {
            [leaf] if *leaf == id => found.push(content.number(size)?),
            [parent, rest @ ..] if *parent == id => collect_numbers(content, rest, found)?,
            _ => {}
        }
    }
    Ok(())
}

impl MediaFile<'_> {
    fn element(&mut self, start: u64) -> Result<Header, IndexError> {
        let head = self.read_at(start, 16)?;
        let mut fields = Cursor(&head);
        let (kind, size) = fields.element()?;
        let start = start + (head.len() - fields.0.len()) as u64;
        let content = start..size.map_or(self.size, |size| start.saturating_add(size));
        Ok(Header { kind, content })
    }
}

impl Cursor<'_> {
    /// An EBML element's id, and its size unless that is unknown (RFC 8794 §5, §6).
    fn element(&mut self) -> Result<(u64, Option<u64>), IndexError> {
        let id = self.number(self.varint_length()?)?;
        let length = self.varint_length()?;
        let all_ones = (1 << (7 * length)) - 1;
        let size = self.number(length)? & all_ones;
        Ok((id, (size != all_ones).then_some(size)))
    }

    fn varint_length(&self) -> Result<u64, IndexError> {
        match self.0.first() {
            None | Some(0) => Err(IndexError::Damaged),
            Some(first) => Ok(u64::from(first.leading_zeros()) + 1),
        }
    }
}
