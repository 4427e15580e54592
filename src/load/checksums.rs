//! Checks bodies against the checksums that an origin computed when the title was added.

use std::collections::HashMap;

use anyhow::Result;
use crc32fast::Hasher;
use parking_lot::RwLock;

use super::host::{Digest, Resource};
use super::origin_title::OriginTitle;
use crate::api::FileInfo;
use crate::manifest::outline::OPEN_END;
use crate::manifest::{FilePath, Span};

/// The checksums of a title's files, as fetched from its origin.
pub struct Checksums {
    origin: OriginTitle,
    pieces: RwLock<PieceTable>,
}

/// Whether a body is what it should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BodyCheck {
    Right,
    Wrong,
    /// There is no checksum to compare it with.
    Unchecked,
}

/// The pieces of each file, in order.
#[derive(Default)]
struct PieceTable(HashMap<FilePath, Box<[Piece]>>);

/// A part of a file that has its own checksum.
struct Piece {
    /// The position of its first byte in the file.
    offset: u64,
    digest: Digest,
}

impl Checksums {
    /// Fetches the checksums of all the title's files.
    pub async fn load(origin: &OriginTitle) -> Result<Self> {
        let mut pieces = PieceTable::default();
        pieces.update(origin.files(None).await?);
        Ok(Self { origin: origin.clone(), pieces: RwLock::new(pieces) })
    }

    /// The part of the title that a resource names, if any.
    pub fn span(&self, resource: &Resource) -> Option<Span> {
        self.origin.span(resource)
    }

    /// Checks a body that should consist of these spans, in order.
    pub async fn check(&self, spans: &[Span], body: Digest) -> BodyCheck {
        if self.pieces.read().digest(spans) == Some(body) {
            return BodyCheck::Right;
        }

        // Our checksums may be out of date: a live title gains files, and any title can be
        // replaced. Fetch them again before calling the body wrong.
        for span in spans {
            let Ok(files) = self.origin.files(Some(&span.path)).await else {
                break;
            };
            self.pieces.write().update(files);
        }

        match self.pieces.read().digest(spans) {
            Some(expected) if expected == body => BodyCheck::Right,
            Some(_) => BodyCheck::Wrong,
            None => BodyCheck::Unchecked,
        }
    }
}

impl PieceTable {
    /// Adds these files, or replaces what was known of them.
    fn update(&mut self, files: Vec<FileInfo>) {
        for file in files {
            let mut pieces = Vec::with_capacity(file.pieces.len());
            let mut offset = 0u64;
            for piece in file.pieces {
                let digest = Digest { size: piece.size.into(), crc32: piece.crc32 };
                pieces.push(Piece { offset, digest });
                offset = offset.saturating_add(digest.size);
            }
            self.0.insert(file.path, pieces.into());
        }
    }

    /// The digest of these spans, joined. It is computed by combining the CRCs of their pieces, so
    /// it is `None` unless every span consists of whole pieces of a known file.
    fn digest(&self, spans: &[Span]) -> Option<Digest> {
        let mut hasher = Hasher::new();
        let mut size = 0u64;
        for span in spans {
            let pieces = self.0.get(&span.path)?;
            let range = span.range.clone().unwrap_or(0..OPEN_END);
            let first = pieces.partition_point(|piece| piece.offset < range.start);

            let mut position = range.start;
            for piece in pieces[first..].iter().take_while(|piece| piece.offset < range.end) {
                if piece.offset != position {
                    return None;
                }
                position = position.checked_add(piece.digest.size)?;
                size = size.checked_add(piece.digest.size)?;
                hasher
                    .combine(&Hasher::new_with_initial_len(piece.digest.crc32, piece.digest.size));
            }

            if position != range.end && range.end != OPEN_END {
                return None;
            }
        }
        Some(Digest { size, crc32: hasher.finalize() })
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;
    use crate::api::PieceInfo;

    fn digest(text: &str) -> Digest {
        Digest { size: text.len() as u64, crc32: crc32fast::hash(text.as_bytes()) }
    }

    fn span(path: &str, range: Option<Range<u64>>) -> Span {
        Span { path: path.parse().unwrap(), range }
    }

    #[test]
    fn runs_of_whole_pieces_have_a_digest_and_nothing_else_does() {
        let piece = |text: &str| PieceInfo {
            size: text.len() as u32,
            crc32: digest(text).crc32,
            blake3: String::new(),
        };
        let pieces = ["one", "two", "three"].map(piece).into();
        let mut files = PieceTable::default();
        files.update(vec![FileInfo { path: "a".parse().unwrap(), size: 11, pieces }]);

        assert_eq!(files.digest(&[span("a", None)]), Some(digest("onetwothree")));
        let joined = [span("a", Some(6..OPEN_END)), span("a", Some(0..6))];
        assert_eq!(files.digest(&joined), Some(digest("threeonetwo")));
        for range in [1..6, 0..5, 6..12, 20..30] {
            assert_eq!(files.digest(&[span("a", Some(range))]), None);
        }
        assert_eq!(files.digest(&[span("b", None)]), None);
    }
}
