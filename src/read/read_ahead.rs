//! Read-ahead: a player asks for one segment at a time, but the origin knows what comes next.
//!
//! There is no table of viewers. As in a kernel's page cache, the evidence is on the entries: a
//! request is sequential if the segment before it was taken a moment ago. A seek or a switch of
//! rendition finds no such segment, and so starts again from nothing.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use super::cache::{Cache, Entry};
use super::part::PieceRequest;
use super::plan::ReadPlan;
use super::race::{Errand, Purpose};
use super::reader::Reader;
use crate::catalog::{Piece, SegmentPosition, Title, Track};

/// Seconds for which a visit is evidence: a few of the longest segments in use.
const MEMORY: u32 = 40;

/// The most windows of k that are kept ahead of a player. It gets one more with each read in order.
const MAX_WINDOWS: u32 = 2;

/// The most bytes ahead of one player, and at most this part of the cache.
const MAX_BYTES: u64 = 64 << 20;
const CACHE_FRACTION: u64 = 8;

/// Read-ahead leaves a backend with this many reads in flight to the viewers.
const BUSY: usize = 8;

/// A player's read, to be noted on the piece once it is there.
pub struct Visit {
    at: u32,
    streak: u32,
}

impl Visit {
    pub fn note(self, entry: &Entry) {
        entry.streak.store(self.streak, Relaxed);
        entry.visited.store(self.at, Relaxed);
    }
}

impl Reader {
    /// Starts on what follows `piece`, if its track is being read in order. A `cached` piece that
    /// many viewers are taking causes this work once a second, not once each.
    pub(super) fn look_ahead(
        self: &Arc<Self>,
        title: &Arc<Title>,
        piece: &Piece,
        cached: Option<&Entry>,
    ) -> Option<Visit> {
        let (cache, SegmentPosition { track, index }, now) =
            (self.cache.as_ref()?, piece.slot?, clock());
        if cached.is_some_and(|entry| entry.visited.load(Relaxed) == now) {
            return None;
        }
        let track = title.tracks.get(track)?;
        let before = (1..=3)
            .find_map(|back| title.pieces_of(track.segment(index.checked_sub(back)?)?).last());
        let before = before.and_then(|piece| cache.peek(title, piece));
        let before = before.filter(|entry| entry.visited.load(Relaxed) + MEMORY >= now);
        let windows = before.map_or(0, |entry| entry.streak.load(Relaxed)).min(MAX_WINDOWS);
        self.prefetch(cache, (title, track), index + 1, windows);
        Some(Visit { at: now, streak: windows + 1 })
    }

    fn prefetch(
        self: &Arc<Self>,
        cache: &Cache,
        (title, track): (&Arc<Title>, &Track),
        from: u64,
        windows: u32,
    ) -> Option<()> {
        let (roster, fleet) = (self.catalog.peek().roster.clone(), &self.catalog.fleet);
        let count = windows as usize * roster.layout.params().k();
        let segments: Vec<_> = (from..track.numbers().end).take(count).collect();
        let plan = ReadPlan::new(&roster, (title, track), &segments, fleet.up(), false).ok()?;
        let mut room = MAX_BYTES.min(cache.capacity() / CACHE_FRACTION);
        for read in plan.reads.iter().take_while(|read| Some(read.segment) != plan.stranded) {
            let segment = track.segment(read.segment)?;
            for piece in title.pieces_of(segment) {
                room = room.checked_sub(piece.len.into())?;
                if cache.expects(title, piece) || fleet.get(read.backend)?.in_flight() >= BUSY {
                    continue;
                }
                let charge = self.memory.try_reserve_spare(self.cost(piece))?;
                let want = PieceRequest {
                    path: segment.span.path.clone(),
                    piece: piece.clone(),
                    leg: None,
                };
                let purpose = Purpose::ReadAhead(read.backend);
                drop(self.miss(
                    Errand { title: title.clone(), want, purpose, lanes: None },
                    Some(charge),
                ));
            }
        }
        Some(())
    }
}

/// Whole seconds, from 1 so that 0 can mean never.
fn clock() -> u32 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs() as u32 + 1
}
