//! Describing what an origin holds, in the API's types.

use std::time::Instant;

use super::keep::KeepText;
use super::titles::{FileInfo, PieceInfo, SegmentInfo, TitleInfo, TrackInfo};
use crate::catalog::{File, StoredTitle, Title, Track};
use crate::ecbc::BackendSet;
use crate::ingest::StreamState;
use crate::manifest::FilePath;
use crate::origin::Origin;

impl TitleInfo {
    /// Describes a title, with no need of its index. For an inline title, the first time takes as long
    /// as reading through its list of files.
    pub fn of(origin: &Origin, title: &StoredTitle) -> Self {
        let summary = title.summary();
        let tracks = summary.tracks.iter().map(|track| TrackInfo {
            id: track.id.clone(),
            first: track.first,
            count: track.count,
        });
        let settings = origin.catalog.peek().settings_of(title.name().as_str());
        let silence = origin.ingest.streams.now().saturating_sub(summary.newest_stamp);
        let state = StreamState::new(summary.live, summary.segment_ms, silence);
        Self {
            name: title.name().clone(),
            manifests: summary.manifests.clone(),
            files: summary.files,
            bytes: summary.bytes,
            recorded_bytes: summary.recorded_bytes,
            stored_bytes: summary.stored_on(origin.catalog.peek().roster.all()),
            parity_bytes: summary.parity_bytes,
            survives: survivable_failures(origin, title, origin.catalog.fleet.available()),
            live: summary.live,
            state: (summary.newest_stamp > 0).then_some(state),
            keep: KeepText(settings.keep),
            private: settings.private,
            viewers: origin.viewers.count(title.name().as_str(), Instant::now()),
            duration: summary.duration_ms.map(|ms| ms as f64 / 1e3),
            poster: summary.poster.clone(),
            thumbnails: summary.thumbnails.clone(),
            warnings: summary.warnings.clone(),
            tracks: tracks.collect(),
            recipe: summary.recipe.clone(),
        }
    }
}

/// How many of the `available` backends can fail while all of `title` stays readable, or -1 if part
/// of it cannot be read now. Copies that are known to be damaged do not count.
pub fn survivable_failures(origin: &Origin, title: &StoredTitle, available: BackendSet) -> isize {
    let of_all_pieces = title.fewest_copies(available);
    let of_damaged_pieces = origin.reader.damage.fewest_copies(title, available);
    let fewest = of_all_pieces.into_iter().chain(of_damaged_pieces).min();
    // A title with no pieces is as safe as the catalog that lists it.
    fewest.unwrap_or_else(|| origin.catalog.peek().roster.copies()) as isize - 1
}

impl SegmentInfo {
    /// Describes the segment with this number, if `track` has it.
    pub fn of(title: &Title, track: &Track, number: u64) -> Option<Self> {
        let segment = track.segment(number)?;
        let range = segment.span.range.as_ref();
        let size = match range {
            _ if segment.gap => 0,
            Some(range) => range.end - range.start,
            None => title.files.get(&segment.span.path).map_or(0, File::size),
        };

        let pieces = title.pieces_of(segment).iter();
        let rows = pieces.filter_map(|piece| title.rows.with(piece.hash).next());
        let parity = rows.flat_map(|(_, row)| row.parity());
        let parity_holders = parity.fold(BackendSet::EMPTY, |all, piece| all | piece.holders);
        Some(Self {
            index: number,
            path: segment.span.path.clone(),
            range: range.map(|range| [range.start, range.end.saturating_sub(1)]),
            size,
            gap: segment.gap,
            backends: title.holders_of(segment).unwrap_or_default(),
            parity: parity_holders.iter().collect(),
        })
    }
}

impl FileInfo {
    pub fn of(path: &FilePath, file: &File) -> Self {
        let pieces = file.pieces().iter().map(|piece| PieceInfo {
            size: piece.len,
            crc32: piece.crc,
            blake3: piece.hash.to_string(),
        });
        Self { path: path.clone(), size: file.size(), pieces: pieces.collect() }
    }
}
