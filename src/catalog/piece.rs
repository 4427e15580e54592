//! Pieces: the parts of a file that backends store as objects.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::Id;
use crate::backend::{Key, MAX_OBJECT_BYTES, ObjectRef};
use crate::ecbc::BackendSet;

/// The folder of a backend in which pieces are stored. It has a subfolder for each title.
pub const PIECES: &str = "pieces";

/// A range of a file's bytes that a backend stores as one object, of at most 8 MiB.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "StoredPiece", into = "StoredPiece")]
pub struct Piece {
    pub hash: Hash,
    /// The length in bytes, which is never 0.
    pub len: u32,
    /// The CRC-32 of the bytes. Reads check this, since it is cheaper to compute than the hash.
    pub crc: u32,
    /// The backends that have a copy. They may differ from those that the layout assigns it to.
    pub holders: BackendSet,
    /// Where the piece starts in its file. This is computed, not stored.
    pub offset: u64,
    /// The first segment of any track that uses the piece. This is computed, not stored.
    pub first_segment: Option<SegmentPosition>,
}

/// Identifies a segment within its title.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SegmentPosition {
    /// The index of the segment's track in the title.
    pub track: usize,
    /// The segment's number in that track.
    pub index: u64,
}

/// A piece's BLAKE3 hash.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Hash(pub(super) [u8; 32]);

impl Piece {
    /// Describes `bytes`, as a piece that has no holders yet.
    pub fn of(bytes: &[u8]) -> Self {
        debug_assert!(bytes.len() <= MAX_OBJECT_BYTES);
        Self {
            hash: Hash(blake3::hash(bytes).into()),
            len: bytes.len() as u32,
            crc: crc32fast::hash(bytes),
            holders: BackendSet::EMPTY,
            offset: 0,
            first_segment: None,
        }
    }

    /// The offset in the file just past the piece's last byte.
    pub fn end(&self) -> u64 {
        self.offset + u64::from(self.len)
    }

    /// Whether any of these backends holds the piece.
    pub fn is_held_by(&self, backends: BackendSet) -> bool {
        !(self.holders & backends).is_empty()
    }

    /// The object that holds this piece of `title`.
    pub fn object_ref(&self, title: Id) -> ObjectRef {
        ObjectRef { key: self.hash.key(title), len: self.len as usize, crc: self.crc }
    }
}

impl Hash {
    /// The key under which backends store the piece of `title` that has this hash.
    pub fn key(&self, title: Id) -> Key {
        Key::trusted(format!("{PIECES}/{title}/{self}"))
    }

    /// The hash's first eight bytes, as a number with which to spread pieces evenly.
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

/// A [`Piece`] as a record stores it: hash, length, CRC-32 and holders. It is a JSON array without
/// field names, because a catalog has millions of pieces.
type StoredPiece = (Hash, u32, u32, BackendSet);

impl TryFrom<StoredPiece> for Piece {
    type Error = &'static str;

    fn try_from((hash, len, crc, holders): StoredPiece) -> Result<Self, Self::Error> {
        match len as usize {
            1..=MAX_OBJECT_BYTES => {
                Ok(Self { hash, len, crc, holders, offset: 0, first_segment: None })
            }
            _ => Err("a piece is empty or too large"),
        }
    }
}

impl From<Piece> for StoredPiece {
    fn from(piece: Piece) -> Self {
        (piece.hash, piece.len, piece.crc, piece.holders)
    }
}
