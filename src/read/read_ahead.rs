//! Read-ahead: a player asks for one segment at a time, but the origin knows what comes next.
//!
//! There is no table of viewers. As in a kernel's page cache, the evidence is on the entries: a
//! request is sequential if the segment before it was taken a moment ago. A seek or a switch of
//! rendition finds no such segment, and so starts again from nothing.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use super::cache::{Cache, CacheEntry};
use super::part::PieceRequest;
use super::plan::ReadPlan;
use super::race::{Purpose, ReadJob};
use super::reader::Reader;
use crate::catalog::{Piece, SegmentPosition, Title, Track};

/// Seconds for which a visit is evidence: a few of the longest segments in use.
const SEQUENTIAL_WITHIN_SECONDS: u32 = 40;

/// The most windows of k that are kept ahead of a player. It gets one more with each read in order.
const MAX_WINDOWS: u32 = 2;

/// The most bytes ahead of one player, and at most this part of the cache.
const MAX_BYTES: u64 = 64 << 20;
const CACHE_DIVISOR: u64 = 8;

/// Read-ahead leaves a backend with this many reads in flight to the viewers.
const BUSY_READS: usize = 8;

/// A player's read, to be noted on the piece once it is there.
pub struct PlayerAccess {
    at: u32,
    streak: u32,
}

impl PlayerAccess {
    pub fn record_on(self, entry: &CacheEntry) {
        entry.streak.store(self.streak, Relaxed);
        entry.accessed_at.store(self.at, Relaxed);
    }
}

impl Reader {
    /// Starts on what follows `piece`, if its track is being read in order. A `cached` piece that
    /// many viewers are taking causes this work once a second, not once each.
    pub(super) fn read_ahead(
        self: &Arc<Self>,
        title: &Arc<Title>,
        piece: &Piece,
        cached: Option<&CacheEntry>,
    ) -> Option<PlayerAccess> {
        let (cache, SegmentPosition { track, index }, now) =
            (self.cache.as_ref()?, piece.slot?, clock());
        if cached.is_some_and(|entry| entry.accessed_at.load(Relaxed) == now) {
            return None;
        }
        let track = title.tracks.get(track)?;
        let before = (1..=3)
            .find_map(|back| title.pieces_of(track.segment(index.checked_sub(back)?)?).last());
        let before = before.and_then(|piece| cache.peek(title, piece));
        let before = before
            .filter(|entry| entry.accessed_at.load(Relaxed) + SEQUENTIAL_WITHIN_SECONDS >= now);
        let windows = before.map_or(0, |entry| entry.streak.load(Relaxed)).min(MAX_WINDOWS);
        self.prefetch(cache, (title, track), index + 1, windows);
        Some(PlayerAccess { at: now, streak: windows + 1 })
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
        let mut bytes_left = MAX_BYTES.min(cache.capacity() / CACHE_DIVISOR);
        for read in plan.reads.iter().take_while(|read| Some(read.segment) != plan.stranded) {
            let segment = track.segment(read.segment)?;
            for piece in title.pieces_of(segment) {
                bytes_left = bytes_left.checked_sub(piece.len.into())?;
                if cache.has_or_is_reading(title, piece)
                    || fleet.get(read.backend)?.in_flight() >= BUSY_READS
                {
                    continue;
                }
                let reservation = self.memory.try_reserve_spare(self.memory_needed(piece))?;
                let request = PieceRequest {
                    path: segment.span.path.clone(),
                    piece: piece.clone(),
                    position: None,
                };
                let purpose = Purpose::ReadAhead(read.backend);
                drop(self.fetch(
                    ReadJob { title: title.clone(), request, purpose, limiter: None },
                    Some(reservation),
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
