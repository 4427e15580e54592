//! A response as a list of ranges of pieces.

use std::ops::Range;

use bytes::Bytes;

use crate::catalog::{File, Piece};
use crate::manifest::FilePath;

/// A contiguous run of a response's bytes.
pub enum Part {
    /// Bytes that the origin generates, such as a tar header.
    Literal(Bytes),
    /// A range of a stored piece, counted from the start of the piece.
    Stored { request: PieceRequest, range: Range<usize> },
}

/// A piece that is to be read.
#[derive(Clone)]
pub struct PieceRequest {
    /// The file that contains the piece.
    pub path: FilePath,
    pub piece: Piece,
    /// Set when the piece is read as part of a window.
    pub position: Option<BatchPosition>,
}

/// Where a piece is in a window's plan. The plan reads the window in batches of k segments.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct BatchPosition {
    pub batch: usize,
    /// The segment's number. It is `None` for an init segment, which does not count toward t.
    pub segment: Option<u64>,
}

/// The parts of a response, in order.
#[derive(Default)]
pub struct Parts {
    pub(super) list: Vec<Part>,
    len: u64,
}

impl Part {
    fn len(&self) -> u64 {
        match self {
            Self::Literal(bytes) => bytes.len() as u64,
            Self::Stored { range, .. } => range.len() as u64,
        }
    }

    /// Keeps only the bytes in `to`, counted from the start of this part.
    fn narrow(&mut self, to: Range<usize>) {
        match self {
            Self::Literal(bytes) => *bytes = bytes.slice(to),
            Self::Stored { range, .. } => *range = range.start + to.start..range.start + to.end,
        }
    }
}

impl Parts {
    /// The bytes of a file in `range`.
    pub fn of(path: &FilePath, file: &File, range: &Range<u64>) -> Self {
        let mut parts = Self { list: Vec::with_capacity(1), len: 0 };
        parts.push_file(path, file, range, None);
        parts
    }

    /// Appends the bytes of a file in `range`.
    pub fn push_file(
        &mut self,
        path: &FilePath,
        file: &File,
        range: &Range<u64>,
        position: Option<BatchPosition>,
    ) {
        for piece in file.pieces_in(Some(range)) {
            let range = overlap(piece.offset..piece.end(), range);
            self.push(Part::Stored {
                request: PieceRequest { path: path.clone(), piece: piece.clone(), position },
                range,
            });
        }
    }

    pub fn push(&mut self, part: Part) {
        self.len += part.len();
        self.list.push(part);
    }

    /// The response's length in bytes.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// The memory that the list itself takes, including its literal bytes.
    pub fn memory_size(&self) -> usize {
        let mut total = self.list.capacity() * size_of::<Part>();
        for part in &self.list {
            if let Part::Literal(bytes) = part {
                total += bytes.len();
            }
        }
        total
    }

    /// Keeps only the bytes in `range`.
    pub fn narrow(&mut self, range: &Range<u64>) {
        let mut start = 0;
        self.list.retain_mut(|part| {
            let end = start + part.len();
            part.narrow(overlap(start..end, range));
            start = end;
            part.len() > 0
        });
        self.len = self.list.iter().map(Part::len).sum();
    }

    /// A hash that identifies the response's bytes. It does not depend on which backends hold them.
    pub fn digest(&self) -> [u8; 16] {
        let mut hasher = blake3::Hasher::new();
        for part in &self.list {
            match part {
                Part::Literal(bytes) => hasher.update(bytes),
                Part::Stored { request, range } => {
                    hasher.update(format!("{} {range:?}", request.piece.hash).as_bytes())
                }
            };
        }
        let mut digest = [0; 16];
        hasher.finalize_xof().fill(&mut digest);
        digest
    }
}

/// The part of `whole` that is in `wanted`, counted from the start of `whole`.
pub fn overlap(whole: Range<u64>, wanted: &Range<u64>) -> Range<usize> {
    let within = |at: u64| (at.clamp(whole.start, whole.end) - whole.start) as usize;
    within(wanted.start)..within(wanted.end)
}
