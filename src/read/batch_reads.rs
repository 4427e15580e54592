//! What one batch of segments has to read, including the shards that rebuild its lost ones. No I/O.

use std::cmp::Reverse;

use crate::catalog::{Hash, Piece, Row, Title, Track};
use crate::ecbc::BackendSet;
use crate::ecbc::rows::{Candidate, choose_sources};

/// The reads of one batch, before each is given a backend.
pub struct BatchReads<'a> {
    title: &'a Title,
    track: &'a Track,
    /// The number of segments in a row of the layout.
    width: usize,
    up: BackendSet,
    pub reads: Vec<NeededRead>,
    /// The different segments of the batch, without its gaps.
    pub segments: Vec<u64>,
    /// Those of them that can be neither read nor rebuilt. Each has a read with no backends.
    pub unavailable: Vec<u64>,
    /// The pieces that the rebuilds read.
    pub rebuild_sources: Vec<Hash>,
}

/// The read of a segment or of one parity shard of its row. Either may be several pieces.
#[derive(Clone)]
pub struct NeededRead {
    pub segment: u64,
    pub parity: Option<usize>,
    /// The backends that it may be read from.
    pub backends: BackendSet,
    /// The segments that are rebuilt from it.
    pub rebuilds: Vec<u64>,
}

/// One way to rebuild a piece: shards of one row, each with the read that would get it.
struct RebuildOption {
    sources: Vec<(Hash, NeededRead)>,
    added_reads: usize,
    /// How many of the row's segments are near the piece. A piece that repeats is also in rows
    /// elsewhere, which the batch should not touch.
    neighbours: usize,
}

impl<'a> BatchReads<'a> {
    pub fn new(
        (title, track): (&'a Title, &'a Track),
        batch: &[u64],
        width: usize,
        up: BackendSet,
    ) -> Self {
        let mut this = Self {
            title,
            track,
            width,
            up,
            reads: Vec::with_capacity(batch.len()),
            segments: Vec::with_capacity(batch.len()),
            unavailable: Vec::new(),
            rebuild_sources: Vec::new(),
        };

        // Plain reads are added first, so that every rebuild can use them.
        let mut lost = Vec::new();
        for &number in batch {
            // A segment that is listed twice is read once.
            if !this.segments.contains(&number) {
                lost.extend(this.add_segment(number).into_iter().map(|piece| (number, piece)));
            }
        }
        for (number, piece) in lost {
            this.add_rebuild(number, piece);
        }
        this
    }

    /// Adds the plain read of a segment, or returns the pieces of it that must be rebuilt.
    fn add_segment(&mut self, number: u64) -> Vec<&'a Piece> {
        let (title, up) = (self.title, self.up);
        // A gap in the track has no holders and needs no read.
        let Some(segment) = self.track.segment(number) else { return Vec::new() };
        let Some(holders) = title.holders_of(segment) else { return Vec::new() };
        self.segments.push(number);

        let pieces = title.pieces_of(segment);
        let lost = Vec::from_iter(pieces.iter().filter(|piece| !piece.is_held_by(up)));
        let mut backends = holders & up;
        if lost.iter().any(|piece| !title.is_readable(piece, up)) {
            self.unavailable.push(number);
            backends = BackendSet::EMPTY;
        } else if !lost.is_empty() {
            return lost;
        } else if backends.is_empty() {
            backends = pieces[0].holders & up;
        }
        self.reads.push(NeededRead {
            segment: number,
            parity: None,
            backends,
            rebuilds: Vec::new(),
        });
        Vec::new()
    }

    /// Adds the fewest reads that rebuild a piece of segment `number`.
    fn add_rebuild(&mut self, number: u64, piece: &Piece) {
        let rows = self.title.rows.with(piece.hash);
        let options = rows.filter_map(|(_, row)| self.option_in(row, number, piece));
        let best = options.min_by_key(|option| (Reverse(option.neighbours), option.added_reads));

        for (hash, read) in best.into_iter().flat_map(|option| option.sources) {
            self.rebuild_sources.push(hash);
            let index = self.position_of(&read).unwrap_or_else(|| {
                self.reads.push(read);
                self.reads.len() - 1
            });
            let rebuilds = &mut self.reads[index].rebuilds;
            if !rebuilds.contains(&number) {
                rebuilds.push(number);
            }
        }
    }

    /// The best way to rebuild `piece` from `row`, if enough of its shards are up.
    fn option_in(&self, row: &Row, number: u64, piece: &Piece) -> Option<RebuildOption> {
        let own_column = row.data().iter().position(|shard| shard.hash == piece.hash).unwrap_or(0);
        let reach = self.width.max(row.data().len());

        let mut neighbours = 0;
        let mut reads = Vec::new();
        let mut candidates = Vec::new();
        for (column, shard) in row.shards().iter().enumerate() {
            let parity = column.checked_sub(row.data().len());
            let mut segment = number;
            if parity.is_none() {
                let found = self.title.find_near(self.track, number, reach, shard.hash);
                neighbours += usize::from(found.is_some());
                // A segment that has left a live track is numbered by its place in the row.
                let by_column =
                    number.saturating_add(column as u64).saturating_sub(own_column as u64);
                segment = found.map_or(by_column, |(found, _)| found);
            }

            let backends = shard.holders & self.up;
            let read = NeededRead { segment, parity, backends, rebuilds: Vec::new() };
            candidates
                .push(Candidate { holders: backends, is_read: self.position_of(&read).is_some() });
            reads.push((shard.hash, read));
        }

        let load_of =
            |id| self.reads.iter().filter(|read| read.backends.first() == Some(id)).count();
        let chosen = choose_sources(&candidates, row.data().len(), load_of)?;
        Some(RebuildOption {
            added_reads: chosen.iter().filter(|&&column| !candidates[column].is_read).count(),
            sources: chosen.iter().map(|&column| reads[column].clone()).collect(),
            neighbours,
        })
    }

    /// Where the batch has the same read already, if it does.
    fn position_of(&self, read: &NeededRead) -> Option<usize> {
        let row_of = |read: &NeededRead| read.segment / self.width as u64;
        self.reads.iter().position(|other| match read.parity {
            None => other.parity.is_none() && other.segment == read.segment,
            Some(_) => other.parity == read.parity && row_of(other) == row_of(read),
        })
    }
}
