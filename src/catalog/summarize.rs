//! Adding up a title's [`Summary`].

use std::collections::HashSet;
use std::sync::Arc;

use super::summary::{Summary, TrackSummary, best_redundancy, bytes_by_holders};
use super::{File, POSTER, Piece, Redundancy, Rendition, THUMBNAILS, Title};

impl Title {
    /// The highest stamp of any pushed file, or 0 if there is none.
    pub fn newest_stamp(&self) -> u64 {
        let records = self.files.values().filter_map(|file| file.pushed.as_ref());
        records.map(|record| record.stamp).max().unwrap_or(0)
    }

    /// The title's totals. The first call after an edit visits every piece.
    pub fn summary(&self) -> &Summary {
        self.summary.0.get_or_init(|| Arc::new(self.summarize()))
    }

    fn summarize(&self) -> Summary {
        let tracks = self.tracks.iter().map(|track| TrackSummary {
            id: track.id.clone(),
            first: track.first,
            count: track.segments.len(),
        });
        let recorded_micros = self.recording.iter().filter_map(Rendition::listed_micros).max();
        let mut summary = Summary {
            files: self.files.len(),
            newest_stamp: self.newest_stamp(),
            segment_ms: self.about.segment_ms,
            tracks: tracks.collect(),
            manifests: self.about.manifests.clone(),
            warnings: self.about.warnings.clone(),
            recipe: self.about.recipe.clone(),
            duration_ms: recorded_micros.map(|micros| micros / 1000).or(self.about.duration_ms),
            poster: self.file(POSTER).map(|(path, _)| path.clone()),
            thumbnails: self.file(THUMBNAILS).map(|(path, _)| path.clone()),
            bytes_by_holders: bytes_by_holders(self.objects().into_values()),
            recorded_bytes: self.recorded_bytes(),
            ..Summary::default()
        };
        if !self.rows.is_empty() {
            let parity = self.rows.iter().flat_map(|(_, row)| row.parity());
            summary.parity_bytes = parity.map(|piece| u64::from(piece.len)).sum();
            let mut seen = HashSet::new();
            let distinct = self.content_pieces().filter(|it| seen.insert((it.hash, it.holders)));
            let ways = distinct.map(|piece| self.ways_to_read(piece).collect());
            summary.redundancy = best_redundancy(ways);
        }

        let mut hasher = blake3::Hasher::new();
        for (path, file) in &self.files {
            summary.bytes += file.size();
            summary.live |= file.live_ms.is_some();
            hasher.update(path.as_str().as_bytes()).update(b"\0").update(&file.digest());
        }
        hasher.finalize_xof().fill(&mut summary.digest);
        summary
    }

    fn recorded_bytes(&self) -> u64 {
        if self.kept.is_empty() {
            return 0;
        }
        let pushed: HashSet<_> = self.files.values().map(File::digest).collect();
        self.kept.values().filter(|file| !pushed.contains(&file.digest())).map(File::size).sum()
    }

    /// A piece's copies, and then each of its rows.
    fn ways_to_read(&self, piece: &Piece) -> impl Iterator<Item = Redundancy> {
        let rows = self.rows.with(piece.hash).map(|(_, row)| row.redundancy());
        [Redundancy::of_copies(piece.holders)].into_iter().chain(rows)
    }
}
