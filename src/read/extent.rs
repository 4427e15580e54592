//! A response as a list of ranges of pieces.

use std::ops::Range;

use bytes::Bytes;

use crate::catalog::{File, Piece};
use crate::manifest::FilePath;

/// A contiguous run of a response's bytes.
pub enum Extent {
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

/// The extents of a response, in order.
#[derive(Default)]
pub struct Extents {
    pub(super) list: Vec<Extent>,
    len: u64,
}

impl Extent {
    fn len(&self) -> u64 {
        match self {
            Self::Literal(bytes) => bytes.len() as u64,
            Self::Stored { range, .. } => range.len() as u64,
        }
    }

    /// Keeps only the bytes in `to`, counted from the start of this extent.
    fn narrow(&mut self, to: Range<usize>) {
        match self {
            Self::Literal(bytes) => *bytes = bytes.slice(to),
            Self::Stored { range, .. } => *range = range.start + to.start..range.start + to.end,
        }
    }
}

impl Extents {
    /// The bytes of a file in `range`.
    pub fn of(path: &FilePath, file: &File, range: &Range<u64>) -> Self {
        let mut extents = Self { list: Vec::with_capacity(1), len: 0 };
        extents.push_file(path, file, range, None);
        extents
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
            self.push(Extent::Stored {
                request: PieceRequest { path: path.clone(), piece: piece.clone(), position },
                range,
            });
        }
    }

    pub fn push(&mut self, extent: Extent) {
        self.len += extent.len();
        self.list.push(extent);
    }

    /// The response's length in bytes.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// The memory that the list itself takes, including its literal bytes.
    pub fn memory_size(&self) -> usize {
        let mut total = self.list.capacity() * size_of::<Extent>();
        for extent in &self.list {
            if let Extent::Literal(bytes) = extent {
                total += bytes.len();
            }
        }
        total
    }

    /// Keeps only the bytes in `range`.
    pub fn narrow(&mut self, range: &Range<u64>) {
        let mut start = 0;
        self.list.retain_mut(|extent| {
            let end = start + extent.len();
            extent.narrow(overlap(start..end, range));
            start = end;
            extent.len() > 0
        });
        self.len = self.list.iter().map(Extent::len).sum();
    }

    /// A hash that identifies the response's bytes. It does not depend on which backends hold them.
    pub fn digest(&self) -> [u8; 16] {
        let mut hasher = blake3::Hasher::new();
        for extent in &self.list {
            match extent {
                Extent::Literal(bytes) => hasher.update(bytes),
                Extent::Stored { request, range } => {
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
