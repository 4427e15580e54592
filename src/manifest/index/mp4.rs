//! MP4 `sidx` boxes (ISO/IEC 14496-12 §8.16.3).

use std::ops::Range;

use super::error::IndexError;
use super::file::{Cursor, Header, MediaFile};
use crate::manifest::limits::MAX_TRACK_SEGMENTS;

/// How many other boxes may come before the `sidx` in an index range.
const MAX_LEADING_BOXES: usize = 64;

/// What a `sidx` entry points to.
enum SidxEntry {
    Media(Range<u64>),
    Index(u64),
}

pub fn subsegments(file: &mut MediaFile, index: Range<u64>) -> Result<Vec<Range<u64>>, IndexError> {
    let mut start = index.start;
    for _ in 0..MAX_LEADING_BOXES {
        match file.mp4_box(start) {
            Ok(header) if header.is_sidx() => return follow_sidx_boxes(file, start),
            Ok(header) if header.content.end < index.end => start = header.content.end,
            Err(error @ IndexError::Io(_)) => return Err(error),
            _ => break,
        }
    }
    Err(IndexError::Absent)
}

/// Follows a tree or a chain of `sidx` boxes. A chain is as deep as the track is long, so the
/// limit is on entries and not on depth.
fn follow_sidx_boxes(file: &mut MediaFile, root: u64) -> Result<Vec<Range<u64>>, IndexError> {
    let mut segments = Vec::new();
    let mut pending = vec![SidxEntry::Index(root)];
    let mut entries = 0;
    while let Some(target) = pending.pop() {
        match target {
            SidxEntry::Media(range) => segments.push(range),
            SidxEntry::Index(start) => {
                let targets = read_sidx(file, start)?;
                entries += targets.len() as u64;
                pending.extend(targets.into_iter().rev());
            }
        }
        if entries > 2 * MAX_TRACK_SEGMENTS || segments.len() as u64 > MAX_TRACK_SEGMENTS {
            return Err(IndexError::TooLarge);
        }
    }
    Ok(segments)
}

fn read_sidx(file: &mut MediaFile, start: u64) -> Result<Vec<SidxEntry>, IndexError> {
    const ENTRY_BYTES: u64 = 12;
    let header = file.mp4_box(start)?;
    if !header.is_sidx() {
        return Err(IndexError::Damaged);
    }
    let head = file.read_at(header.content.start, 32)?;
    let mut fields = Cursor(&head);
    let width = if fields.number(1)? == 0 { 4 } else { 8 };
    fields.take(3 + 4 + 4 + width)?; // flags, reference_ID, timescale, earliest time
    let mut offset = header.content.end.saturating_add(fields.number(width)?);
    fields.take(2)?;
    let count = fields.number(2)?;

    let table_start = header.content.start + (head.len() - fields.0.len()) as u64;
    let table = file.read_at(table_start, count * ENTRY_BYTES)?;
    let mut table = Cursor(&table);
    let entry = |_| {
        let word = Cursor(table.take(ENTRY_BYTES)?).number(4)?;
        let start = offset;
        offset = start.saturating_add(word & 0x7FFF_FFFF);
        Ok(match word >> 31 {
            0 => SidxEntry::Media(start..offset),
            _ => SidxEntry::Index(start),
        })
    };
    (0..count).map(entry).collect()
}

impl Header {
    fn is_sidx(&self) -> bool {
        self.kind == u64::from(u32::from_be_bytes(*b"sidx"))
    }
}

impl MediaFile<'_> {
    fn mp4_box(&mut self, start: u64) -> Result<Header, IndexError> {
        let head = self.read_at(start, 16)?;
        let mut fields = Cursor(&head);
        let (size, kind) = (fields.number(4)?, fields.number(4)?);
        let (size, header) = match size {
            1 => (fields.number(8)?, 16),
            _ => (size, 8),
        };
        let content = start + header..start.saturating_add(size);
        (size >= header).then_some(Header { kind, content }).ok_or(IndexError::Damaged)
    }
}
