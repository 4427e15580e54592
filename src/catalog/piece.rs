//! Files, and the pieces that they are stored as.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Id;
use crate::backend::{Key, MAX_OBJECT_BYTES, ObjectRef};
use crate::ecbc::BackendSet;

/// The folder of a backend that has a folder of pieces for each title.
pub const PIECES: &str = "pieces";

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

/// A run of a file's bytes that backends keep as one object.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "StoredPiece", into = "StoredPiece")]
pub struct Piece {
    pub hash: Hash,
    pub len: u32,
    pub crc: u32,
    /// Who has it, as opposed to who should.
    pub holders: BackendSet,
    /// Where it starts in its file. Derived, like `slot`.
    pub offset: u64,
    /// The first place that it has in any track.
    pub slot: Option<SegmentPosition>,
}

/// A segment of a title: the position of its track in the title, and its number in the track.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentPosition {
    pub track: usize,
    pub index: u64,
}

/// A piece's BLAKE3 hash.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hash([u8; 32]);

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

impl Piece {
    /// Describes `bytes`, which nobody holds yet.
    pub fn of(bytes: &[u8]) -> Self {
        debug_assert!(bytes.len() <= MAX_OBJECT_BYTES);
        Self {
            hash: Hash(blake3::hash(bytes).into()),
            len: bytes.len() as u32,
            crc: crc32fast::hash(bytes),
            holders: BackendSet::EMPTY,
            offset: 0,
            slot: None,
        }
    }

    pub fn end(&self) -> u64 {
        self.offset + u64::from(self.len)
    }

    /// The object that holds this piece of `title`.
    pub fn object_ref(&self, title: Id) -> ObjectRef {
        ObjectRef { key: self.hash.key(title), len: self.len as usize, crc: self.crc }
    }
}

impl Hash {
    pub fn key(&self, title: Id) -> Key {
        Key::trusted(format!("{PIECES}/{title}/{self}"))
    }

    /// A number for spreading pieces evenly.
    pub fn seed(&self) -> u64 {
        self.0[..8].iter().fold(0, |seed, &byte| seed << 8 | u64::from(byte))
    }
}

impl fmt::Display for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&blake3::Hash::from(self.0).to_hex())
    }
}

impl fmt::Debug for Hash {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.seed())
    }
}

impl FromStr for Hash {
    type Err = blake3::HexError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self(blake3::Hash::from_hex(text)?.into()))
    }
}

impl Serialize for Hash {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Hash {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        <&str>::deserialize(deserializer)?.parse().map_err(de::Error::custom)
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

/// Hash, length, CRC-32 and holders: a list, because there are millions.
type StoredPiece = (Hash, u32, u32, BackendSet);

impl TryFrom<StoredPiece> for Piece {
    type Error = &'static str;

    fn try_from((hash, len, crc, holders): StoredPiece) -> Result<Self, Self::Error> {
        match len as usize {
            1..=MAX_OBJECT_BYTES => Ok(Self { hash, len, crc, holders, offset: 0, slot: None }),
            _ => Err("a piece is empty or too large"),
        }
    }
}

impl From<Piece> for StoredPiece {
    fn from(piece: Piece) -> Self {
        (piece.hash, piece.len, piece.crc, piece.holders)
    }
}
