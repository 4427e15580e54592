//! What each body should be, from the checksums that an origin took when the title was added.

use std::collections::HashMap;

use anyhow::Result;
use crc32fast::Hasher;
use parking_lot::RwLock;

use super::host::{Digest, Resource};
use super::origin_title::OriginTitle;
use crate::api::FileInfo;
use crate::manifest::outline::OPEN_END;
use crate::manifest::{FilePath, Span};

pub struct Checksums {
    origin: OriginTitle,
    files: RwLock<PieceTable>,
}

/// Whether a body is what it should be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BodyCheck {
    Right,
    Wrong,
    /// There is no checksum to hold it against.
    Unchecked,
}

/// Each file's pieces, with the offsets at which they start.
#[derive(Default)]
struct PieceTable(HashMap<FilePath, Box<[(u64, Digest)]>>);

impl Checksums {
    pub async fn load(origin: &OriginTitle) -> Result<Self> {
        let mut files = PieceTable::default();
        files.update(origin.files(None).await?);
        Ok(Self { origin: origin.clone(), files: RwLock::new(files) })
    }

    pub fn span(&self, resource: &Resource) -> Option<Span> {
        self.origin.span(resource)
    }

    /// Judges a body that should be these spans, joined.
    pub async fn check(&self, spans: &[Span], body: Digest) -> BodyCheck {
        if self.files.read().digest(spans) == Some(body) {
            return BodyCheck::Right;
        }
        // A live title gains files, and any title can be replaced, so ask again before accusing.
        for span in spans {
            let Ok(files) = self.origin.files(Some(&span.path)).await else {
                break;
            };
            self.files.write().update(files);
        }
        match self.files.read().digest(spans) {
            Some(expected) if expected == body => BodyCheck::Right,
            Some(_) => BodyCheck::Wrong,
            None => BodyCheck::Unchecked,
        }
    }
}

impl PieceTable {
    fn update(&mut self, files: Vec<FileInfo>) {
        for FileInfo { path, pieces, .. } in files {
            let mut end = 0u64;
            let place = |piece: Digest| {
                let start = end;
                end = end.saturating_add(piece.size);
                (start, piece)
            };
            self.0.insert(
                path,
                pieces
                    .iter()
                    .map(|piece| Digest { size: piece.size.into(), crc32: piece.crc32 })
                    .map(place)
                    .collect(),
            );
        }
    }

    /// `None` unless each span is a run of whole, known pieces. CRCs combine, so no byte is needed.
    fn digest(&self, spans: &[Span]) -> Option<Digest> {
        let (mut hasher, mut size) = (Hasher::new(), 0u64);
        for span in spans {
            let pieces = self.0.get(&span.path)?;
            let range = span.range.clone().unwrap_or(0..OPEN_END);
            let first = pieces.partition_point(|(start, _)| *start < range.start);
            let mut end = range.start;
            for (start, piece) in pieces[first..].iter().take_while(|(start, _)| *start < range.end)
            {
                end = (*start == end).then(|| end.checked_add(piece.size))??;
                size = size.checked_add(piece.size)?;
                hasher.combine(&Hasher::new_with_initial_len(piece.crc32, piece.size));
            }
            if end != range.end && range.end != OPEN_END {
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
