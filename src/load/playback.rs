//! A player's buffer, draining in real time. No I/O and no clock.

use std::mem;
use std::time::Duration;

use tokio::time::Instant;

/// What it takes to end a stall. Audio and video are cut at slightly different times, and going on
/// for the sliver between them would make two stalls of one.
const MIN_REFILL: Duration = Duration::from_millis(500);

pub struct Playback {
    /// How far ahead of the picture to fetch.
    buffer: Duration,
    /// How much has arrived in every rendition, since the viewer came.
    ready: Duration,
    /// When all of that will have been played. `None` until playback starts.
    runs_dry: Option<Instant>,
    stalled: bool,
}

/// Time for which the picture stood still.
#[derive(Debug, PartialEq, Eq)]
pub struct Stall {
    pub since: Instant,
    pub length: Duration,
    /// Whether it starts a stall, or only draws one out.
    pub is_new: bool,
}

impl Playback {
    pub fn new(buffer: Duration) -> Self {
        Self { buffer, ready: Duration::ZERO, runs_dry: None, stalled: false }
    }

    pub fn has_started(&self) -> bool {
        self.runs_dry.is_some()
    }

    pub fn play_until(&mut self, now: Instant) -> Option<Stall> {
        let since = self.runs_dry.filter(|&dry| dry < now)?;
        self.runs_dry = Some(now);
        let is_new = !mem::replace(&mut self.stalled, true);
        Some(Stall { since, length: now - since, is_new })
    }

    /// Notes that `ready` can be played in all. Call [`Self::play_until`] first.
    pub fn fill(&mut self, ready: Duration, now: Instant) {
        let more = ready.saturating_sub(self.ready);
        if !more.is_zero() && (!self.stalled || more >= MIN_REFILL.min(self.buffer)) {
            self.runs_dry = Some(self.runs_dry.unwrap_or(now) + more);
            self.ready = ready;
            self.stalled = false;
        }
    }

    /// When a rendition that has `fetched` this much will be no more than a buffer ahead of the
    /// picture. `None` if another rendition has to catch up first.
    pub fn room_at(&self, fetched: Duration, now: Instant) -> Option<Instant> {
        let spare = (self.ready + self.buffer).checked_sub(fetched)?;
        let left = self.runs_dry.map_or(Duration::ZERO, |dry| dry - now);
        Some(now + left.saturating_sub(spare))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Duration = Duration::from_secs(1);

    #[test]
    fn waiting_to_start_is_no_stall() {
        assert_eq!(Playback::new(10 * SECOND).play_until(Instant::now() + 60 * SECOND), None);
    }

    #[test]
    fn a_stall_counts_once_however_long_it_lasts() {
        let start = Instant::now();
        let at = |seconds: u32| start + seconds * SECOND;
        let stall = |since, length: u32, is_new| {
            Some(Stall { since: at(since), length: length * SECOND, is_new })
        };
        let mut playback = Playback::new(10 * SECOND);
        playback.fill(2 * SECOND, at(0));
        assert_eq!(playback.play_until(at(2)), None);
        assert_eq!(playback.play_until(at(3)), stall(2, 1, true));
        playback.fill(2 * SECOND + MIN_REFILL / 10, at(3));
        assert_eq!(playback.play_until(at(6)), stall(3, 3, false));
        playback.fill(4 * SECOND, at(6));
        assert_eq!(playback.play_until(at(9)), stall(8, 1, true));
    }

    #[test]
    fn a_full_buffer_has_room_as_it_drains() {
        let now = Instant::now();
        let mut playback = Playback::new(10 * SECOND);
        playback.fill(12 * SECOND, now);
        let room_at = |fetched: u32| playback.room_at(fetched * SECOND, now);
        assert_eq!(room_at(12), Some(now + 2 * SECOND));
        assert_eq!(room_at(20), Some(now + 10 * SECOND));
        assert_eq!(room_at(23), None);
    }
}
