//! The index that divides a single-file Representation into segments: an MP4 `sidx` box
//! (ISO/IEC 14496-12 §8.16.3) or WebM Cues (RFC 9559 §5.1.5).

use std::io;
use std::ops::Range;

use super::limits::MAX_TRACK_SEGMENTS;

/// Reads a range that lies within the file.
pub type Read<'a> = &'a mut dyn FnMut(Range<u64>) -> io::Result<Vec<u8>>;

/// Why an index cannot be used.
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

/// The byte ranges of the segments of a file of `size` bytes, whose index is at `index`.
pub fn segments(read: Read, size: u64, index: Range<u64>) -> Result<Vec<Range<u64>>, IndexError> {
    let file = &mut File { read, size };
    let segments = if file.at(index.start, 4)? == CUES.to_be_bytes()[4..] {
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

const MAX_CUES_BYTES: u64 = 64 << 20;
/// How many other boxes may come before the `sidx` in an index range.
const MAX_LEADING_BOXES: usize = 64;

const SEGMENT: u64 = 0x1853_8067;
const CUES: u64 = 0x1C53_BB6B;
const CUE_POINT: u64 = 0xBB;
const CUE_TRACK_POSITIONS: u64 = 0xB7;
const CUE_CLUSTER_POSITION: u64 = 0xF1;

struct File<'a> {
    read: Read<'a>,
    size: u64,
}

/// Bytes that are consumed from the front.
struct Cursor<'a>(&'a [u8]);

/// A box or an element of the file: its type, and where its content lies.
struct Header {
    kind: u64,
    content: Range<u64>,
}

/// What a `sidx` entry points to.
enum Target {
    Media(Range<u64>),
    Index(u64),
}

fn subsegments(file: &mut File, index: Range<u64>) -> Result<Vec<Range<u64>>, IndexError> {
    let mut start = index.start;
    for _ in 0..MAX_LEADING_BOXES {
        match file.mp4_box(start) {
            Ok(header) if header.is_sidx() => return flatten(file, start),
            Ok(header) if header.content.end < index.end => start = header.content.end,
            Err(error @ IndexError::Io(_)) => return Err(error),
            _ => break,
        }
    }
    Err(IndexError::Absent)
}

/// Follows a tree or a chain of `sidx` boxes. A chain is as deep as the track is long, so the
/// limit is on entries and not on depth.
fn flatten(file: &mut File, root: u64) -> Result<Vec<Range<u64>>, IndexError> {
    let mut segments = Vec::new();
    let mut pending = vec![Target::Index(root)];
    let mut entries = 0;
    while let Some(target) = pending.pop() {
        match target {
            Target::Media(range) => segments.push(range),
            Target::Index(start) => {
                let targets = sidx(file, start)?;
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

fn sidx(file: &mut File, start: u64) -> Result<Vec<Target>, IndexError> {
    const ENTRY_BYTES: u64 = 12;
    let header = file.mp4_box(start)?;
    if !header.is_sidx() {
        return Err(IndexError::Damaged);
    }
    let head = file.at(header.content.start, 32)?;
    let mut fields = Cursor(&head);
    let width = if fields.number(1)? == 0 { 4 } else { 8 };
    fields.take(3 + 4 + 4 + width)?; // flags, reference_ID, timescale, earliest time
    let mut offset = header.content.end.saturating_add(fields.number(width)?);
    fields.take(2)?;
    let count = fields.number(2)?;

    let table_start = header.content.start + (head.len() - fields.0.len()) as u64;
    let table = file.at(table_start, count * ENTRY_BYTES)?;
    let mut table = Cursor(&table);
    let entry = |_| {
        let word = Cursor(table.take(ENTRY_BYTES)?).number(4)?;
        let start = offset;
        offset = start.saturating_add(word & 0x7FFF_FFFF);
        Ok(match word >> 31 {
            0 => Target::Media(start..offset),
            _ => Target::Index(start),
        })
    };
    (0..count).map(entry).collect()
}

fn clusters(file: &mut File, cues_start: u64) -> Result<Vec<Range<u64>>, IndexError> {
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
    let cues = file.at(cues.start, cues.end - cues.start)?;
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

impl Header {
    fn is_sidx(&self) -> bool {
        self.kind == u64::from(u32::from_be_bytes(*b"sidx"))
    }
}

impl File<'_> {
    /// Up to `length` bytes: fewer at the end of the file.
    fn at(&mut self, start: u64, length: u64) -> Result<Vec<u8>, IndexError> {
        if start > self.size {
            return Err(IndexError::Truncated);
        }
        let end = start.saturating_add(length).min(self.size);
        Ok((self.read)(start..end)?)
    }

    fn mp4_box(&mut self, start: u64) -> Result<Header, IndexError> {
        let head = self.at(start, 16)?;
        let mut fields = Cursor(&head);
        let (size, kind) = (fields.number(4)?, fields.number(4)?);
        let (size, header) = match size {
            1 => (fields.number(8)?, 16),
            _ => (size, 8),
        };
        let content = start + header..start.saturating_add(size);
        (size >= header).then_some(Header { kind, content }).ok_or(IndexError::Damaged)
    }

    fn element(&mut self, start: u64) -> Result<Header, IndexError> {
        let head = self.at(start, 16)?;
        let mut fields = Cursor(&head);
        let (kind, size) = fields.element()?;
        let start = start + (head.len() - fields.0.len()) as u64;
        let content = start..size.map_or(self.size, |size| start.saturating_add(size));
        Ok(Header { kind, content })
    }
}

impl<'a> Cursor<'a> {
    fn take(&mut self, length: u64) -> Result<&'a [u8], IndexError> {
        let length = usize::try_from(length).map_err(|_| IndexError::Damaged)?;
        self.0.split_off(..length).ok_or(IndexError::Damaged)
    }

    /// A big-endian integer.
    fn number(&mut self, length: u64) -> Result<u64, IndexError> {
        let bytes = self.take(length)?.iter();
        Ok(bytes.fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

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
