//! A viewer: one request at a time, for whichever of video and audio needs it first.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::host::Resource;
use super::manifest_version::{ManifestVersion, Segment};
use super::playback::Playback;
use super::presentation::{Presentation, Rendition};
use super::requester::Requester;

/// How long a viewer leaves a rendition alone after a request for it has failed.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(1);

/// A viewer joins a live stream this many target durations from its end (RFC 8216 §6.3.3).
const LIVE_DELAY_SEGMENTS: u32 = 3;

/// Plays from `arrival` until the run or a live stream ends. A title on demand is joined at a
/// random point, and loops.
pub async fn watch(
    requester: Requester,
    presentation: Arc<Presentation>,
    arrival: Instant,
    buffer: Duration,
    mut rng: fastrand::Rng,
) -> Option<()> {
    let mut due = requester.wait(arrival).await?;
    let top = loop {
        match requester.load(&presentation.entry, due).await {
            Some(version) => break version,
            None => due = requester.wait(Instant::now() + PAUSE_AFTER_FAILURE).await?,
        }
    };
    let (seek, now) = (rng.f64(), Instant::now());
    let cursor = |rendition| RenditionCursor::new(rendition, seek, now);
    let mut cursors = Vec::from_iter(presentation.choose(&mut rng).into_iter().map(cursor));
    for cursor in &mut cursors {
        if Arc::ptr_eq(&cursor.rendition.manifest, &presentation.entry) {
            cursor.update(&top, due);
        }
    }

    let (recorder, end) = (&requester.run.recorder, requester.run.end);
    let mut playback = Playback::new(buffer);
    loop {
        let now = Instant::now();
        let turn = |(position, cursor): (usize, &RenditionCursor)| {
            Some((cursor.due(&playback, now)?, cursor.fetched, position))
        };
        let (due, _, position) = cursors.iter().enumerate().filter_map(turn).min()?;
        let due = requester.wait(due).await;
        if let Some(due) = due {
            step(&requester, &mut cursors, position, due).await;
        }

        let now = Instant::now();
        if let Some(stall) = playback.play_until(now.min(end)) {
            recorder.stall(&stall);
        }
        due?;
        cursors.retain(|cursor| !cursor.is_over());
        let had_started = playback.has_started();
        playback.fill(cursors.iter().map(|cursor| cursor.fetched).min()?, now);
        if playback.has_started() && !had_started {
            recorder.startup(now - arrival);
        }
    }
}

/// A viewer's place in one rendition.
struct RenditionCursor {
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
async fn step(
    requester: &Requester,
    cursors: &mut [RenditionCursor],
    position: usize,
    due: Instant,
) {
    let cursor = &mut cursors[position];
    let succeeded = match cursor.segments.get(cursor.next) {
        None => {
            let manifest = cursor.rendition.manifest.clone();
            let version = requester.load(&manifest, due).await;
            let sharing = cursors
                .iter_mut()
                .filter(|cursor| Arc::ptr_eq(&cursor.rendition.manifest, &manifest));
            version.map(|version| sharing.for_each(|cursor| cursor.update(&version, due))).is_some()
        }
        Some(Segment { init: Some(init), .. }) if cursor.init.as_ref() != Some(init) => {
            let arrived = requester.fetch(init, due).await;
            cursor.init = arrived.then(|| init.clone());
            arrived
        }
        Some(segment) => {
            let arrived = match &segment.media {
                Some(media) => requester.fetch(media, due).await,
                None => true,
            };
            if arrived {
                cursor.fetched += segment.duration;
            }
            cursor.next += 1;
            if !cursor.rendition.manifest.live {
                cursor.next %= cursor.segments.len();
            }
            arrived
        }
    };
    if !succeeded {
        cursors[position].paused_until = Instant::now() + PAUSE_AFTER_FAILURE;
    }
}

impl RenditionCursor {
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
    fn update(&mut self, version: &ManifestVersion, asked: Instant) {
        let segments = self.rendition.segments(version);
        let last_key = |segments: &[Segment]| segments.last().map(|segment| segment.key);
        let before = last_key(&self.segments);
        let next = if !self.rendition.manifest.live {
            Some((self.seek * segments.len() as f64) as usize)
        } else {
            let delay = version.segment_duration * LIVE_DELAY_SEGMENTS;
            resume(&self.segments, self.next, &segments, delay)
        };
        if let Some(next) = next {
            (self.segments, self.next) = (segments, next);
        }
        // RFC 8216 §6.3.4.
        let unchanged = last_key(&self.segments) == before;
        let wait = version.segment_duration / if unchanged { 2 } else { 1 };
        self.reload_at = version.live.then_some(asked + wait);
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
