//! A model of a player's buffer, which drains in real time. It does no I/O and reads no clock.

use std::time::Duration;

use tokio::time::Instant;

/// How much new media it takes to end a stall. Audio and video segments end at slightly different
/// times, and resuming for that small difference would count one stall as two.
const MIN_REFILL: Duration = Duration::from_millis(500);

/// The state of one viewer's playback.
pub struct Playback {
    /// How far ahead of playback the viewer fetches.
    buffer: Duration,
    /// How much media has arrived in every rendition since the viewer joined, played or not.
    playable: Duration,
    /// When all of `playable` will have been played. `None` until playback starts.
    empty_at: Option<Instant>,
    stalled: bool,
}

/// Time for which playback stood still because the buffer was empty. A long stall is reported in
/// several parts.
#[derive(Debug, PartialEq, Eq)]
pub struct Stall {
    pub since: Instant,
    pub length: Duration,
    /// False if this continues a stall that has already been reported.
    pub is_new: bool,
}

impl Playback {
    pub fn new(buffer: Duration) -> Self {
        Self { buffer, playable: Duration::ZERO, empty_at: None, stalled: false }
    }

    pub fn has_started(&self) -> bool {
        self.empty_at.is_some()
    }

    /// How much has been played by `now`. `None` until playback starts.
    pub fn played(&self, now: Instant) -> Option<Duration> {
        Some(self.playable.saturating_sub(self.empty_at? - now))
    }

    /// Advances playback to `now`. Returns the time spent stalled since the last call, if any.
    pub fn play_until(&mut self, now: Instant) -> Option<Stall> {
        let empty_at = self.empty_at?;
        if empty_at >= now {
            return None;
        }

        let stall = Stall { since: empty_at, length: now - empty_at, is_new: !self.stalled };
        self.empty_at = Some(now);
        self.stalled = true;
        Some(stall)
    }

    /// Raises the total of media that has arrived to `playable`. Call [`Self::play_until`] first.
    pub fn fill(&mut self, playable: Duration, now: Instant) {
        let added = playable.saturating_sub(self.playable);
        let too_little_to_resume = self.stalled && added < MIN_REFILL.min(self.buffer);
        if added.is_zero() || too_little_to_resume {
            return;
        }

        self.empty_at = Some(self.empty_at.unwrap_or(now) + added);
        self.playable = playable;
        self.stalled = false;
    }

    /// When the buffer will have room for the next segment of a rendition that has `fetched` this
    /// much media. `None` if another rendition must catch up first.
    pub fn room_at(&self, fetched: Duration, now: Instant) -> Option<Instant> {
        // There is room once the playable media that is left to play has fallen to this much.
        let threshold = (self.playable + self.buffer).checked_sub(fetched)?;
        let left_to_play = self.empty_at.map_or(Duration::ZERO, |empty_at| empty_at - now);
        Some(now + left_to_play.saturating_sub(threshold))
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
