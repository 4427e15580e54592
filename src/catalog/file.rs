//! A file of a title: its pieces, and what live ingest records about it.

use std::ops::{Not, Range};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Date, Hash, Piece};
use crate::ecbc::BackendSet;

/// A file of a title. Its bytes are those of its pieces, end to end.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredFile", into = "StoredFile")]
pub struct File {
    pieces: Arc<[Piece]>,
    /// A hash of the pieces' hashes.
    digest: [u8; 16],
    /// For a live manifest, the duration of its segments in milliseconds.
    pub live_ms: Option<u32>,
    /// Present if an encoder pushed the file.
    pub pushed: Option<Arc<PushRecord>>,
}

/// What live ingest records about a pushed file. Times are microseconds since 1970.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PushRecord {
    /// When the file's upload began. No two uploads have the same stamp. A restart of the encoder
    /// raises the stamp of a file that no manifest has named.
    pub stamp: u64,
    /// Whether the file replaced one with the same path and different bytes.
    pub rewritten: bool,
    /// The time after which no viewer needs the file.
    pub expires: Option<u64>,
    /// For a segment that is expiring, the number under which a manifest last listed it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_number: Option<u64>,
    /// For a manifest, the run of the encoder that it belongs to.
    pub run: EncoderRun,
    #[serde(skip_serializing_if = "Retention::is_default")]
    pub retention: Retention,
    /// When the file got its bytes. The commit sets this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub modified: Option<Date>,
}

/// What may make a pushed file expire, besides a request to delete it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Retention {
    /// The file expires only when the manifests that named it no longer do. This holds for a file
    /// that was added, and for a record that states no retention.
    #[default]
    UntilDropped,
    /// Like `UntilDropped`, but the file may also go if no manifest ever names it.
    Temporary,
    /// A stream has listed the file a second time, so it stays until it is deleted.
    Reused,
    /// The file or its stream has been deleted, and it stays only for viewers who still need it.
    Deleted,
}

impl Retention {
    fn is_default(&self) -> bool {
        *self == Self::default()
    }
}

/// One run of an encoder, from a start to a restart, as the range of its segments' stamps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct EncoderRun {
    /// Files with a lower stamp are from an earlier run.
    pub floor: u64,
    /// No version of the manifest has named a file with this stamp or a higher one yet.
    pub ceiling: u64,
    /// Whether the manifest has gone forward in this run, which shows an encoder at work.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub has_advanced: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub second_encoder: Option<SecondEncoder>,
}

/// The last that was seen of an encoder which pushes the same manifest, but is behind.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SecondEncoder {
    /// The stamp of its version of the manifest.
    pub stamp: u64,
    /// The live edge of the first track in that version.
    pub edge: u64,
}

impl File {
    /// The file that consists of `pieces`. This sets their offsets.
    pub fn new(mut pieces: Vec<Piece>) -> Self {
        let mut offset = 0;
        let mut hasher = blake3::Hasher::new();
        for piece in &mut pieces {
            piece.offset = offset;
            offset += u64::from(piece.len);
            hasher.update(&piece.hash.0);
        }

        let mut digest = [0; 16];
        hasher.finalize_xof().fill(&mut digest);
        Self { pieces: pieces.into(), digest, live_ms: None, pushed: None }
    }

    /// The file's length in bytes.
    pub fn size(&self) -> u64 {
        self.pieces.last().map_or(0, Piece::end)
    }

    /// Identifies the file's content. It does not change when the pieces move to other backends.
    pub fn digest(&self) -> [u8; 16] {
        self.digest
    }

    pub fn pieces(&self) -> &[Piece] {
        &self.pieces
    }

    /// The pieces that have bytes in `range`; `None` is the whole file.
    pub fn pieces_in(&self, range: Option<&Range<u64>>) -> &[Piece] {
        &self.pieces[self.piece_indexes(range)]
    }

    pub(super) fn pieces_in_mut(&mut self, range: Option<&Range<u64>>) -> &mut [Piece] {
        let indexes = self.piece_indexes(range);
        &mut Arc::make_mut(&mut self.pieces)[indexes]
    }

    /// Sets the holders of each piece for whose hash `new_holders` returns a set.
    pub fn set_holders(&mut self, new_holders: impl Fn(Hash) -> Option<BackendSet>) {
        for piece in Arc::make_mut(&mut self.pieces) {
            if let Some(holders) = new_holders(piece.hash) {
                piece.holders = holders;
            }
        }
    }

    /// The [`PushRecord::expires`] of a pushed file.
    pub fn expires(&self) -> Option<u64> {
        self.pushed.as_ref()?.expires
    }

    /// The indexes of the pieces that have bytes in `range`.
    fn piece_indexes(&self, range: Option<&Range<u64>>) -> Range<usize> {
        match range {
            None => 0..self.pieces.len(),
            Some(range) if range.is_empty() => 0..0,
            Some(range) => {
                let start = self.pieces.partition_point(|piece| piece.end() <= range.start);
                let end = self.pieces.partition_point(|piece| piece.offset < range.end);
                start..end
            }
        }
    }
}

/// A [`File`] as a record stores it. The digest is left out, since it follows from the pieces.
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
