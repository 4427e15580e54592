//! Read-ahead: loads the next segments of a track into the cache before a player asks for them.
//!
//! There is no table of viewers. Each cache entry records when a player last requested it, and a
//! request is sequential if the previous segment was requested recently. After a seek or a switch
//! of rendition that is not so, and read-ahead starts again from zero.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use super::cache::{Cache, CacheEntry};
use super::extent::PieceRequest;
use super::job::{Purpose, ReadJob};
use super::plan::ReadPlan;
use super::reader::Reader;
use crate::catalog::{File, Piece, SegmentPosition, Title, Track};

/// A request is sequential if the previous segment was requested within this many seconds. This is
/// a few times the duration of the longest segments in use.
const SEQUENTIAL_WITHIN_SECONDS: u32 = 40;

/// The most windows of k segments that are read ahead of a player. Each sequential request adds one
/// window, up to this limit.
const MAX_WINDOWS: u32 = 2;

/// How many segments back to look for the previous one, since a track may have gaps.
const MAX_LOOK_BACK: u64 = 3;

/// The most bytes that are read ahead of one player.
const MAX_BYTES: u64 = 64 << 20;

/// The bytes read ahead of one player are also limited to the cache's capacity divided by this.
const CACHE_DIVISOR: u64 = 8;

/// Read-ahead skips a backend that has this many reads in flight, so that viewers come first.
const BUSY_READS: usize = 8;

/// A player's request for a piece, to be recorded on the cache entry once the piece has been read.
pub struct PlayerAccess {
    /// The time of the request, from [`clock`].
    at: u32,
    /// How many segments in a row the player has requested, including this one.
    streak: u32,
}

impl PlayerAccess {
    pub fn record_on(self, entry: &CacheEntry) {
        entry.streak.store(self.streak, Relaxed);
        entry.accessed_at.store(self.at, Relaxed);
    }
}

impl Reader {
    /// Starts reading the segments after `piece`, if its track is being read in order. For a
    /// `cached` piece this runs at most once a second, however many viewers request it.
    pub(super) fn read_ahead(
        self: &Arc<Self>,
        title: &Arc<Title>,
        piece: &Piece,
        cached: Option<&CacheEntry>,
    ) -> Option<PlayerAccess> {
        let cache = self.cache.as_ref()?;
        let SegmentPosition { track, index } = piece.first_segment?;
        let now = clock();
        if cached.is_some_and(|entry| entry.accessed_at.load(Relaxed) == now) {
            return None;
        }

        let track = title.tracks.get(track)?;
        let streak = previous_piece(title, track, index)
            .and_then(|previous| cache.peek(title, previous))
            .filter(|entry| entry.accessed_at.load(Relaxed) + SEQUENTIAL_WITHIN_SECONDS >= now)
            .map_or(0, |entry| entry.streak.load(Relaxed));

        let windows = streak.min(MAX_WINDOWS);
        let k = self.catalog.peek().roster.layout.params().k();
        self.prefetch(cache, title, track, index + 1, windows as usize * k);
        Some(PlayerAccess { at: now, streak: windows + 1 })
    }

    /// Starts reading the first segment in `file`, which a player has said that it will request.
    pub fn read_ahead_of_request(self: &Arc<Self>, title: &Arc<Title>, file: &File) {
        if let Some(cache) = &self.cache
            && let Some(piece) = file.pieces().first()
            && !cache.has_or_is_reading(title, piece)
            && let Some(SegmentPosition { track, index }) = piece.first_segment
            && let Some(track) = title.tracks.get(track)
        {
            self.prefetch(cache, title, track, index, 1);
        }
    }

    /// Starts reading `count` segments, from segment `from`. Returns `None` if it
    /// stops early, as it does when it reaches its limit on bytes or memory is short.
    fn prefetch(
        self: &Arc<Self>,
        cache: &Cache,
        title: &Arc<Title>,
        track: &Track,
        from: u64,
        count: usize,
    ) -> Option<()> {
        let roster = self.catalog.peek().roster.clone();
        let fleet = &self.catalog.fleet;
        let segments: Vec<_> = (from..track.numbers().end).take(count).collect();
        let plan = ReadPlan::new(&roster, (title, track), &segments, fleet.up(), false).ok()?;

        let mut bytes_left = MAX_BYTES.min(cache.capacity() / CACHE_DIVISOR);
        for (number, read) in plan.segments(usize::MAX) {
            if Some(number) == plan.first_unavailable {
                break;
            }
            let segment = track.segment(number)?;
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
                let job = ReadJob { title: title.clone(), request, purpose, limiter: None };
                // The read continues in its own task, and puts the piece in the cache.
                drop(self.fetch(job, Some(reservation)));
            }
        }
        Some(())
    }
}

/// The last piece of the nearest segment before segment `index`.
fn previous_piece<'a>(title: &'a Title, track: &'a Track, index: u64) -> Option<&'a Piece> {
    (1..=MAX_LOOK_BACK).find_map(|distance| {
        let segment = track.segment(index.checked_sub(distance)?)?;
        title.pieces_of(segment).last()
    })
}

/// Whole seconds since the first call. It starts at 1, so that 0 can mean "never".
fn clock() -> u32 {
    static START: LazyLock<Instant> = LazyLock::new(Instant::now);
    START.elapsed().as_secs() as u32 + 1
}
