//! A simulated viewer. It plays a video and an audio rendition in real time, and makes one request at
//! a time, for whichever rendition needs it first. A low-latency stream is left to `part_viewer`.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::host::Resource;
use super::manifest_version::{ManifestVersion, Segment};
use super::part_viewer;
use super::playback::Playback;
use super::presentation::{Presentation, Rendition, SharedManifest};
use super::requester::Requester;
use super::viewing::{Fetched, PAUSE_AFTER_FAILURE, Viewing};

/// A viewer joins a live stream this many target durations from its end (RFC 8216 §6.3.3).
const LIVE_DELAY_SEGMENTS: u32 = 3;

/// A viewer's position in one rendition.
struct RenditionCursor {
    rendition: Rendition,
    /// Where to join a title on demand, as a fraction of its length.
    start_fraction: f64,
    /// The segments in the newest version of the manifest that this viewer has loaded.
    segments: Arc<[Segment]>,
    /// The index in `segments` of the next one to fetch.
    next: usize,
    /// When the manifest may be loaded again. `None` once it can gain no more segments.
    reload_at: Option<Instant>,
    /// No request is made before this time, after a failure.
    paused_until: Instant,
    /// The initialization segment that the viewer holds.
    init: Option<Arc<Resource>>,
    fetched: Fetched,
}

/// Plays from `arrival` until the run or a live stream ends. A title on demand is joined at a
/// random point, and loops.
pub async fn watch(
    requester: Requester,
    presentation: Arc<Presentation>,
    arrival: Instant,
    buffer: Duration,
    mut rng: fastrand::Rng,
) {
    let Some(mut cursors) = join(&requester, &presentation, arrival, &mut rng).await else {
        return;
    };
    let mut viewing = Viewing::new(&requester.run, arrival, buffer, presentation.delay_reference);

    if cursors.iter().all(|cursor| cursor.rendition.is_low_latency()) {
        let renditions = Vec::from_iter(cursors.into_iter().map(|cursor| cursor.rendition));
        return part_viewer::watch(&requester, &renditions, viewing).await;
    }

    while let Some((index, due)) = next_request(&cursors, &viewing.playback) {
        let due = requester.wait(due).await;
        if let Some(due) = due {
            make_request(&requester, &mut cursors, index, due).await;
        }

        // A stall counts even if the run ended during the wait.
        viewing.play();
        let run_is_over = due.is_none();
        if run_is_over {
            return;
        }

        // Playback can go only as far as the rendition that has fetched the least.
        cursors.retain(|cursor| !cursor.is_finished());
        let Some(playable) = cursors.iter().map(|cursor| cursor.fetched.duration).min() else {
            return;
        };
        viewing.fill(playable);
        if cursors[0].rendition.manifest.live {
            viewing.record_delay(cursors[0].fetched, cursors[0].unfetched());
        }
    }
}

/// Waits for the viewer's arrival, loads the first manifest and chooses the renditions to play.
/// `None` if the run ends first.
async fn join(
    requester: &Requester,
    presentation: &Presentation,
    arrival: Instant,
    rng: &mut fastrand::Rng,
) -> Option<Vec<RenditionCursor>> {
    let mut due = requester.wait(arrival).await?;
    let entry_version = loop {
        match requester.load(&presentation.entry, due).await {
            Some(version) => break version,
            None => due = requester.wait(Instant::now() + PAUSE_AFTER_FAILURE).await?,
        }
    };

    let start_fraction = rng.f64();
    let now = Instant::now();
    let mut cursors = Vec::new();
    for rendition in presentation.choose(rng) {
        cursors.push(RenditionCursor::new(rendition, start_fraction, now));
    }
    update_cursors(&mut cursors, &presentation.entry, &entry_version, due);
    Some(cursors)
}

/// The index of the cursor whose request is due first, and when it is due. Of two that are due
/// together, the one that has fetched less goes first.
fn next_request(cursors: &[RenditionCursor], playback: &Playback) -> Option<(usize, Instant)> {
    let now = Instant::now();
    let due_times = cursors
        .iter()
        .enumerate()
        .filter_map(|(index, cursor)| Some((index, cursor.due(playback, now)?)));
    due_times.min_by_key(|&(index, due)| (due, cursors[index].fetched.duration))
}

/// Makes the next request of `cursors[index]`: for a segment or, if it has none left, a manifest.
async fn make_request(
    requester: &Requester,
    cursors: &mut [RenditionCursor],
    index: usize,
    due: Instant,
) {
    let cursor = &mut cursors[index];
    let succeeded = if cursor.has_segment_left() {
        cursor.fetch_next(requester, due).await
    } else {
        let manifest = cursor.rendition.manifest.clone();
        let version = requester.load(&manifest, due).await;
        if let Some(version) = &version {
            update_cursors(cursors, &manifest, version, due);
        }
        version.is_some()
    };

    if !succeeded {
        cursors[index].paused_until = Instant::now() + PAUSE_AFTER_FAILURE;
    }
}

/// Gives a version of `manifest` to every cursor that uses it. In DASH, video and audio share one.
fn update_cursors(
    cursors: &mut [RenditionCursor],
    manifest: &Arc<SharedManifest>,
    version: &ManifestVersion,
    requested_at: Instant,
) {
    for cursor in cursors {
        if Arc::ptr_eq(&cursor.rendition.manifest, manifest) {
            cursor.update(version, requested_at);
        }
    }
}

impl RenditionCursor {
    fn new(rendition: Rendition, start_fraction: f64, now: Instant) -> Self {
        Self {
            rendition,
            start_fraction,
            segments: Arc::default(),
            next: 0,
            reload_at: Some(now),
            paused_until: now,
            init: None,
            fetched: Fetched::default(),
        }
    }

    fn has_segment_left(&self) -> bool {
        self.next < self.segments.len()
    }

    /// The duration of the segments that are listed and not yet fetched.
    fn unfetched(&self) -> Duration {
        self.segments.iter().skip(self.next).map(|segment| segment.duration).sum()
    }

    fn is_finished(&self) -> bool {
        !self.has_segment_left() && self.reload_at.is_none()
    }

    /// When its next request is due. `None` if it is finished, or must wait for another rendition.
    fn due(&self, playback: &Playback, now: Instant) -> Option<Instant> {
        let due = if self.has_segment_left() {
            playback.room_at(self.fetched.duration, now)?
        } else {
            self.reload_at?
        };
        Some(due.max(self.paused_until).max(now))
    }

    /// Fetches the next segment, or its initialization segment if the viewer does not hold that.
    /// Returns whether it arrived. A media segment that fails is skipped, and adds nothing to the
    /// buffer.
    async fn fetch_next(&mut self, requester: &Requester, due: Instant) -> bool {
        let segment = &self.segments[self.next];
        if let Some(init) = &segment.init
            && self.init.as_ref() != Some(init)
        {
            let arrived = requester.fetch(init, due).await;
            self.init = arrived.then(|| init.clone());
            return arrived;
        }

        let arrived = match &segment.media {
            Some(media) => requester.fetch(media, due).await,
            None => true,
        };
        if arrived {
            self.fetched.add(segment, segment.duration);
        }

        self.next += 1;
        if !self.rendition.manifest.live {
            self.next %= self.segments.len();
        }
        arrived
    }

    /// Moves to a newly loaded version of the manifest, and decides when to load it again.
    fn update(&mut self, version: &ManifestVersion, requested_at: Instant) {
        let old_last_key = last_key(&self.segments);
        let segments = self.rendition.segments(version);
        let next = if self.rendition.manifest.live {
            let live_delay = version.segment_duration * LIVE_DELAY_SEGMENTS;
            resume(&self.segments, self.next, &segments, live_delay)
        } else {
            Some((self.start_fraction * segments.len() as f64) as usize)
        };
        if let Some(next) = next {
            self.segments = segments;
            self.next = next;
        }

        // Reload after one target duration, or after half of one if nothing was added
        // (RFC 8216 §6.3.4).
        let unchanged = last_key(&self.segments) == old_last_key;
        let wait = if unchanged { version.segment_duration / 2 } else { version.segment_duration };
        self.reload_at = version.live.then_some(requested_at + wait);
    }
}

/// The index in `new` at which a live viewer continues, if it was about to fetch `old[next]`.
/// `None` if `new` is empty or older than `old`, and should be ignored.
fn resume(old: &[Segment], next: usize, new: &[Segment], live_delay: Duration) -> Option<usize> {
    if let Some(index) = find_last_of(old, new) {
        let not_yet_fetched = old.len() - next;
        return Some((index + 1).saturating_sub(not_yet_fetched));
    }
    if new.is_empty() || find_last_of(new, old).is_some() {
        return None;
    }

    // The lists do not overlap: the viewer has just joined, or fell behind, or the stream has
    // restarted. Start `live_delay` before the end.
    let mut time_to_end = Duration::ZERO;
    for (index, segment) in new.iter().enumerate().rev() {
        time_to_end += segment.duration;
        if time_to_end >= live_delay {
            return Some(index);
        }
    }
    Some(0)
}

/// The index in `other` of the last segment of `segments`.
fn find_last_of(segments: &[Segment], other: &[Segment]) -> Option<usize> {
    let key = last_key(segments)?;
    other.iter().rposition(|segment| segment.key == key)
}

fn last_key(segments: &[Segment]) -> Option<u64> {
    segments.last().map(|segment| segment.key)
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    /// The number of the segment that follows, for a viewer who was to play `next`.
    fn resumes_at(old: Range<u64>, next: u64, new: Range<u64>) -> Option<u64> {
        let duration = Duration::from_secs(2);
        let segment = |key| Segment { key, media: None, init: None, duration, end_date: None };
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
