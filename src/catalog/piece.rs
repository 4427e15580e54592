//! Pieces: the parts of a file that backends store as objects.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Id;
use crate::backend::{Key, MAX_OBJECT_BYTES, ObjectRef};
use crate::ecbc::BackendSet;

/// The folder of a backend that has a folder of pieces for each title.
pub const PIECES: &str = "pieces";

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
pub struct Hash(pub(super) [u8; 32]);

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
