//! A file of a title: its pieces, and what live ingest records about it.

use std::ops::Range;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Hash, Piece};
use crate::ecbc::BackendSet;

/// A file of a title.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredFile", into = "StoredFile")]
pub struct File {
    pieces: Arc<[Piece]>,
    digest: [u8; 16],
    /// For a live manifest, the length of its segments in milliseconds.
    pub live_ms: Option<u32>,
    pub pushed: Option<Arc<PushRecord>>,
}

/// What live ingest remembers of a file. Times are microseconds since 1970.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PushRecord {
    /// When its upload began. No two uploads have the same stamp.
    pub stamp: u64,
    /// Whether it took the name of a file with other bytes.
    pub rewritten: bool,
    /// When no viewer can want it any more.
    pub expires: Option<u64>,
    /// For a manifest, the encoder's run that it belongs to.
    pub run: EncoderRun,
}

/// One run of an encoder, by the stamps of its segments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct EncoderRun {
    /// Files with a lower stamp are from an earlier run.
    pub floor: u64,
    /// Files with this stamp or a higher one have not been named yet.
    pub ceiling: u64,
}

impl File {
    pub fn new(mut pieces: Vec<Piece>) -> Self {
        let (mut offset, mut digest) = (0, blake3::Hasher::new());
        for piece in &mut pieces {
            piece.offset = offset;
            offset += u64::from(piece.len);
            digest.update(&piece.hash.0);
        }
        let mut short = [0; 16];
        digest.finalize_xof().fill(&mut short);
        Self { pieces: pieces.into(), digest: short, live_ms: None, pushed: None }
    }

    pub fn size(&self) -> u64 {
        self.pieces.last().map_or(0, Piece::end)
    }

    /// Stands for the file's bytes, whoever holds them.
    pub fn digest(&self) -> [u8; 16] {
        self.digest
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// The pieces that have bytes in `range`; `None` is the whole file.
    pub fn pieces_in(&self, range: Option<&Range<u64>>) -> &[Piece] {
        &self.pieces[self.positions(range)]
    }

    pub(super) fn pieces_in_mut(&mut self, range: Option<&Range<u64>>) -> &mut [Piece] {
        let positions = self.positions(range);
        &mut Arc::make_mut(&mut self.pieces)[positions]
    }

    /// Gives new holders to the pieces that `holders` has an answer for.
    pub fn set_holders(&mut self, holders: impl Fn(Hash) -> Option<BackendSet>) {
        for piece in Arc::make_mut(&mut self.pieces) {
            piece.holders = holders(piece.hash).unwrap_or(piece.holders);
        }
    }

    pub fn expires(&self) -> Option<u64> {
        self.pushed.as_ref()?.expires
    }

    fn positions(&self, range: Option<&Range<u64>>) -> Range<usize> {
        match range {
            None => 0..self.pieces.len(),
            Some(range) if range.is_empty() => 0..0,
            Some(range) => {
                let first = self.pieces.partition_point(|piece| piece.end() <= range.start);
                first..self.pieces.partition_point(|piece| piece.offset < range.end)
            }
        }
    }
}

#[derive(Serialize, Deserialize)]
struct StoredFile {
    pieces: Vec<Piece>,
    #[serde(skip_serializing_if = "Option::is_none")]
    live_ms: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pushed: Option<Arc<PushRecord>>,
}

impl From<StoredFile> for File {
    fn from(StoredFile { pieces, live_ms, pushed }: StoredFile) -> Self {
        Self { live_ms, pushed, ..Self::new(pieces) }
    }
}

impl From<File> for StoredFile {
    fn from(File { pieces, live_ms, pushed, .. }: File) -> Self {
        Self { pieces: pieces.to_vec(), live_ms, pushed }
    }
}
