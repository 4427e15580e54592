//! Measures one viewer's playback: its start-up, its stalls, and how far it is behind a live stream.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

use super::manifest_version::Segment;
use super::measurements::DelayReference;
use super::playback::Playback;
use super::requester::RunContext;

/// How long a viewer makes no request for a rendition after one has failed.
pub const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// One viewer's playback, which reports to the run's recorder.
pub struct Viewing<'a> {
    run: &'a RunContext,
    arrival: Instant,
    pub playback: Playback,
    /// `None` if the title is not live.
    delay_reference: Option<DelayReference>,
}

/// How much of one rendition a viewer has.
#[derive(Clone, Copy, Default)]
pub struct Fetched {
    /// The total duration of the media that has arrived.
    pub duration: Duration,
    /// The time of day at which that media ends, if its playlist says.
    end_date: Option<SystemTime>,
}

impl Fetched {
    /// Notes that `segment` has arrived, of which `new` is to be played.
    pub fn add(&mut self, segment: &Segment, new: Duration) {
        self.duration += new;
        self.end_date = segment.end_date;
    }
}

impl<'a> Viewing<'a> {
    pub fn new(
        run: &'a RunContext,
        arrival: Instant,
        buffer: Duration,
        delay_reference: Option<DelayReference>,
    ) -> Self {
        Self { run, arrival, playback: Playback::new(buffer), delay_reference }
    }

    /// Plays until now, or until the end of the run if that has passed, and records any stall.
    pub fn play(&mut self) {
        if let Some(stall) = self.playback.play_until(self.now()) {
            self.run.recorder.stall(&stall);
        }
    }

    /// Raises the media that has arrived in every rendition to `playable`. Call [`Self::play`] first.
    pub fn fill(&mut self, playable: Duration) {
        let now = Instant::now();
        let had_started = self.playback.has_started();
        self.playback.fill(playable, now);
        if self.playback.has_started() && !had_started {
            self.run.recorder.startup(now - self.arrival);
        }
    }

    /// Records how far the picture is behind a live stream. `unfetched` is how much the playlist
    /// lists after what has been `fetched`.
    pub fn record_delay(&self, fetched: Fetched, unfetched: Duration) {
        let now = self.now();
        let Some(played) = self.playback.played(now) else {
            return;
        };
        let buffered = fetched.duration.saturating_sub(played);

        let delay = match (self.delay_reference, fetched.end_date) {
            (Some(DelayReference::LiveEdge), _) => buffered + unfetched,
            (Some(DelayReference::ProgramDateTime), Some(end_date)) => {
                // A server whose clock is ahead of ours can date the picture in the future.
                let date = SystemTime::now() - now.elapsed();
                (date + buffered).duration_since(end_date).unwrap_or_default()
            }
            _ => return,
        };
        self.run.recorder.delay(delay);
    }

    fn now(&self) -> Instant {
        Instant::now().min(self.run.end)
    }
}
