//! A viewer: one request at a time, for whichever of video and audio needs it first.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::agent::Agent;
use super::edition::{Edition, Segment};
use super::host::Resource;
use super::playback::Playback;
use super::programme::{Programme, Rendition};

/// How long a viewer leaves a rendition alone after a request for it has failed.
const PAUSE: Duration = Duration::from_secs(1);

/// A viewer joins a live stream this many target durations from its end (RFC 8216 §6.3.3).
const LIVE_DELAY: u32 = 3;

/// Plays from `arrival` until the run or a live stream ends. A title on demand is joined at a
/// random point, and loops.
pub async fn watch(
    agent: Agent,
    programme: Arc<Programme>,
    arrival: Instant,
    buffer: Duration,
    mut rng: fastrand::Rng,
) -> Option<()> {
    let mut due = agent.wait(arrival).await?;
    let top = loop {
        match agent.load(&programme.entry, due).await {
            Some(edition) => break edition,
            None => due = agent.wait(Instant::now() + PAUSE).await?,
        }
    };
    let (seek, now) = (rng.f64(), Instant::now());
    let lane = |rendition| Lane::new(rendition, seek, now);
    let mut lanes = Vec::from_iter(programme.choose(&mut rng).into_iter().map(lane));
    for lane in &mut lanes {
        if Arc::ptr_eq(&lane.rendition.manifest, &programme.entry) {
            lane.follow(&top, due);
        }
    }

    let (tally, end) = (&agent.run.tally, agent.run.end);
    let mut playback = Playback::new(buffer);
    loop {
        let now = Instant::now();
        let turn = |(position, lane): (usize, &Lane)| {
            Some((lane.due(&playback, now)?, lane.fetched, position))
        };
        let (due, _, position) = lanes.iter().enumerate().filter_map(turn).min()?;
        let due = agent.wait(due).await;
        if let Some(due) = due {
            step(&agent, &mut lanes, position, due).await;
        }

        let now = Instant::now();
        if let Some(freeze) = playback.play_until(now.min(end)) {
            tally.freeze(&freeze);
        }
        due?;
        lanes.retain(|lane| !lane.is_over());
        let had_started = playback.has_started();
        playback.fill(lanes.iter().map(|lane| lane.fetched).min()?, now);
        if playback.has_started() && !had_started {
            tally.startup(now - arrival);
        }
    }
}

/// A viewer's place in one rendition.
struct Lane {
    rendition: Rendition,
    /// Where to join a title on demand, as a share of its length.
    seek: f64,
    segments: Arc<[Segment]>,
    next: usize,
    /// `None` once the manifest can list no more.
    reload_at: Option<Instant>,
    paused_until: Instant,
    init: Option<Arc<Resource>>,
    fetched: Duration,
}

/// Makes the next request of `lanes[position]`. A segment that fails is skipped, and leaves the
/// buffer that much shorter.
async fn step(agent: &Agent, lanes: &mut [Lane], position: usize, due: Instant) {
    let lane = &mut lanes[position];
    let succeeded = match lane.segments.get(lane.next) {
        None => {
            let manifest = lane.rendition.manifest.clone();
            let edition = agent.load(&manifest, due).await;
            let sharing =
                lanes.iter_mut().filter(|lane| Arc::ptr_eq(&lane.rendition.manifest, &manifest));
            edition.map(|edition| sharing.for_each(|lane| lane.follow(&edition, due))).is_some()
        }
        Some(Segment { init: Some(init), .. }) if lane.init.as_ref() != Some(init) => {
            let arrived = agent.fetch(init, due).await;
            lane.init = arrived.then(|| init.clone());
            arrived
        }
        Some(segment) => {
            let arrived = match &segment.media {
                Some(media) => agent.fetch(media, due).await,
                None => true,
            };
            if arrived {
                lane.fetched += segment.duration;
            }
            lane.next += 1;
            if !lane.rendition.manifest.live {
                lane.next %= lane.segments.len();
            }
            arrived
        }
    };
    if !succeeded {
        lanes[position].paused_until = Instant::now() + PAUSE;
    }
}

impl Lane {
    fn new(rendition: Rendition, seek: f64, now: Instant) -> Self {
        Self {
            rendition,
            seek,
            segments: Arc::default(),
            next: 0,
            reload_at: Some(now),
            paused_until: now,
            init: None,
            fetched: Duration::ZERO,
        }
    }

    fn due(&self, playback: &Playback, now: Instant) -> Option<Instant> {
        let due = if self.next < self.segments.len() {
            playback.room_at(self.fetched, now)?
        } else {
            self.reload_at?
        };
        Some(due.max(self.paused_until).max(now))
    }

    fn is_over(&self) -> bool {
        self.next == self.segments.len() && self.reload_at.is_none()
    }

    /// Takes in a manifest that was asked for at `asked`.
    fn follow(&mut self, edition: &Edition, asked: Instant) {
        let segments = self.rendition.segments(edition);
        let last_key = |segments: &[Segment]| segments.last().map(|segment| segment.key);
        let before = last_key(&self.segments);
        let next = if !self.rendition.manifest.live {
            Some((self.seek * segments.len() as f64) as usize)
        } else {
            let delay = edition.segment_duration * LIVE_DELAY;
            resume(&self.segments, self.next, &segments, delay)
        };
        if let Some(next) = next {
            (self.segments, self.next) = (segments, next);
        }
        // RFC 8216 §6.3.4.
        let unchanged = last_key(&self.segments) == before;
        let wait = edition.segment_duration / if unchanged { 2 } else { 1 };
        self.reload_at = edition.live.then_some(asked + wait);
    }
}

/// Where a viewer who was to play `old[next]` goes on in `new`. `None` if `new` is the older.
fn resume(old: &[Segment], next: usize, new: &[Segment], delay: Duration) -> Option<usize> {
    let place_of_last = |of: &[Segment], among: &[Segment]| {
        let key = of.last()?.key;
        among.iter().rposition(|segment| segment.key == key)
    };
    if let Some(place) = place_of_last(old, new) {
        return Some((place + 1).saturating_sub(old.len() - next));
    } else if new.is_empty() || place_of_last(new, old).is_some() {
        return None;
    }
    // The viewer is new, or was left behind, or the stream has started again.
    let mut behind = Duration::ZERO;
    let far_enough = |segment: &Segment| {
        behind += segment.duration;
        behind >= delay
    };
    Some(new.iter().rposition(far_enough).unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    /// The number of the segment that follows, for a viewer who was to play `next`.
    fn resumes_at(old: Range<u64>, next: u64, new: Range<u64>) -> Option<u64> {
        let duration = Duration::from_secs(2);
        let segment = |key| Segment { key, media: None, init: None, duration };
        let list = |keys: &Range<u64>| Vec::from_iter(keys.clone().map(segment));
        let place = resume(&list(&old), (next - old.start) as usize, &list(&new), 3 * duration);
        place.map(|place| new.start + place as u64)
    }

    #[test]
    fn a_live_viewer_plays_each_segment_once() {
        assert_eq!(resumes_at(0..0, 0, 10..20), Some(17), "joins");
        assert_eq!(resumes_at(0..0, 0, 0..2), Some(0), "joins early");
        assert_eq!(resumes_at(10..20, 20, 12..22), Some(20), "carries on");
        assert_eq!(resumes_at(10..20, 18, 12..22), Some(18), "lags");
        assert_eq!(resumes_at(10..20, 20, 10..20), Some(20), "waits");
        assert_eq!(resumes_at(10..20, 20, 9..19), None, "ignores a stale copy");
        assert_eq!(resumes_at(10..20, 20, 30..40), Some(37), "was left behind");
        assert_eq!(resumes_at(10..20, 20, 0..1), Some(0), "follows a restart");
    }
}
