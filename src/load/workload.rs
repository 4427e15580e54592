//! The modes that request segments without playing them: windows, scattered and flat.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use anyhow::{Result, ensure};
use arc_swap::ArcSwap;
use fastrand::Rng;
use futures_util::future::join_all;
use tokio::time::{Instant, sleep, timeout_at};

use super::host::Resource;
use super::mode::Mode;
use super::origin_title::{OriginTitle, WindowTrack};
use super::presentation::Presentation;
use super::requester::Requester;
use super::settings::Settings;

/// How long a requester waits after a failure, when no rate is set. Without the wait, it would spin
/// on a server that refuses requests at once.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(50);

/// The source of batches that all the requesters of a run share. A batch is a set of segments of
/// one track that are requested together.
pub struct Workload {
    mode: Mode,
    /// The number of segments in a batch.
    pub batch: usize,
    /// Batches a second, over all requesters. `None` means as fast as possible.
    rate: Option<f64>,
    seed: u64,
    presentation: Arc<Presentation>,
    /// Set if batches are requested from an origin's `/window` route.
    origin: Option<OriginTitle>,
    /// There is at least one track, and each has at least one segment.
    tracks: ArcSwap<Vec<Track>>,
    /// The number of the next batch, when a rate is set. Batch n is due n / rate seconds into the
    /// run, and is taken by whichever requester is free.
    next_batch_number: AtomicU64,
}

/// The segments from which a batch is chosen, and the way to request them.
enum Track {
    /// A whole batch is one request to `/window`.
    Windowed(WindowTrack),
    /// Each segment of a batch is a request, and all are sent at once.
    Plain(Vec<Resource>),
}

/// The segments to request together.
struct Batch {
    /// An index into [`Workload::tracks`].
    track: usize,
    /// Indexes into that track's segments.
    segments: Vec<usize>,
}

impl Workload {
    /// Lists the tracks from which batches will be chosen.
    pub async fn prepare(
        settings: &Settings,
        batch: usize,
        presentation: &Arc<Presentation>,
        origin: Option<&OriginTitle>,
    ) -> Result<Self> {
        let is_flat = settings.mode == Mode::Flat;
        let workload = Self {
            mode: settings.mode,
            batch: if is_flat { 1 } else { batch.max(1) },
            rate: settings.rate,
            seed: settings.seed,
            presentation: presentation.clone(),
            origin: if is_flat { None } else { origin.cloned() },
            tracks: ArcSwap::default(),
            next_batch_number: AtomicU64::new(0),
        };
        workload.refresh_tracks().await?;
        Ok(workload)
    }

    /// Makes one requester's share of the requests, until the run ends.
    pub async fn request_batches(
        self: Arc<Self>,
        requester: Requester,
        start: Instant,
        mut rng: Rng,
    ) {
        let mut previous = None;
        loop {
            let mut due = Instant::now();
            if let Some(rate) = self.rate {
                let number = self.next_batch_number.fetch_add(1, Ordering::Relaxed);
                due = start + Duration::from_secs_f64(number as f64 / rate);
                // Derive the random choices from the batch's number, so that a seed gives the same
                // batches whichever requester takes each one.
                rng = Rng::with_seed(Rng::with_seed(self.seed).u64(..) ^ number);
            }
            let Some(due) = requester.wait(due).await else {
                return;
            };

            let tracks = self.tracks.load_full();
            let batch = self.choose_batch(&tracks, previous.as_ref(), &mut rng);
            let succeeded = tracks[batch.track].fetch(&requester, &batch.segments, due).await;
            if !succeeded && self.rate.is_none() {
                sleep(PAUSE_AFTER_FAILURE).await;
            }
            previous = Some(batch);
        }
    }

    /// Reloads the live manifests and lists the tracks again, twice in each target duration, until
    /// the run ends. Returns at once if no manifest is live.
    pub async fn follow_live(self: Arc<Self>, requester: Requester) {
        let renditions = &self.presentation.renditions;
        let mut manifests: Vec<_> =
            renditions.iter().map(|rendition| &rendition.manifest).collect();
        manifests.retain(|manifest| manifest.live);
        manifests.dedup_by(|a, b| Arc::ptr_eq(a, b));

        let shortest = manifests.iter().map(|manifest| manifest.latest().segment_duration).min();
        let Some(target_duration) = shortest else {
            return;
        };

        while let Some(due) = requester.wait(Instant::now() + target_duration / 2).await {
            join_all(manifests.iter().map(|manifest| requester.load(manifest, due))).await;
            // If this fails, the old tracks stay in use. Requests for segments that have expired
            // will then be counted as errors.
            let _ = timeout_at(requester.run.end, self.refresh_tracks()).await;
        }
    }

    /// Chooses a requester's next batch. Only flat mode depends on its `previous` one.
    fn choose_batch(&self, tracks: &[Track], previous: Option<&Batch>, rng: &mut Rng) -> Batch {
        let track = rng.usize(..tracks.len());
        let len = tracks[track].len();

        let segments = match (self.mode, previous) {
            // Flat mode starts at a random segment, and reads that track to its end. It then reads
            // random tracks from their beginnings.
            (Mode::Flat, None) => vec![rng.usize(..len)],
            (Mode::Flat, Some(previous)) => {
                let next = previous.segments[0] + 1;
                if tracks.get(previous.track).is_some_and(|track| next < track.len()) {
                    return Batch { track: previous.track, segments: vec![next] };
                }
                vec![0]
            }
            (Mode::Scattered, _) => scattered(len, self.batch, rng),
            _ => window(len, self.batch, rng),
        };
        Batch { track, segments }
    }

    /// Replaces the tracks with those that the origin or the latest manifests list now.
    async fn refresh_tracks(&self) -> Result<()> {
        let renditions = &self.presentation.renditions;
        let live = renditions.iter().any(|rendition| rendition.manifest.live);

        let mut tracks = Vec::new();
        if let Some(origin) = &self.origin {
            tracks.extend(origin.tracks().await?.into_iter().map(Track::Windowed));
        } else {
            for rendition in renditions {
                let segments = rendition.segments(&rendition.manifest.latest());
                let media = segments.iter().filter_map(|segment| segment.media.clone());
                tracks.push(Track::Plain(media.collect()));
            }
        }

        // The older segments of a live track may expire before the next refresh.
        if live {
            for track in &mut tracks {
                track.drop_older_half();
            }
        }

        tracks.retain(|track| track.len() > 0);
        ensure!(
            !tracks.is_empty(),
            "the title has no ordered track, so it has no windows; use --mode viewers or flat"
        );
        self.tracks.store(Arc::new(tracks));
        Ok(())
    }
}

impl Track {
    fn len(&self) -> usize {
        match self {
            Self::Windowed(track) => track.segments.len(),
            Self::Plain(segments) => segments.len(),
        }
    }

    fn drop_older_half(&mut self) {
        let half = self.len() / 2;
        match self {
            Self::Windowed(track) => drop(track.segments.drain(..half)),
            Self::Plain(segments) => drop(segments.drain(..half)),
        }
    }

    /// Requests the segments at `indexes`. Returns whether all arrived, and none was wrong.
    async fn fetch(&self, requester: &Requester, indexes: &[usize], due: Instant) -> bool {
        match self {
            Self::Windowed(track) => {
                let mut numbers = Vec::new();
                let mut spans = Vec::new();
                for &index in indexes {
                    let segment = &track.segments[index];
                    numbers.push(segment.number.to_string());
                    spans.push(segment.span.clone());
                }

                let mut url = track.window.clone();
                url.set_query(Some(&format!("segments={}", numbers.join(","))));
                requester.fetch_spans(&url.into(), Some(&spans), due).await
            }
            Self::Plain(segments) => {
                let requests = indexes.iter().map(|&index| requester.fetch(&segments[index], due));
                join_all(requests).await.into_iter().all(|succeeded| succeeded)
            }
        }
    }
}

/// A random run of `batch` consecutive indexes below `len`, or all of them if there are fewer.
fn window(len: usize, batch: usize, rng: &mut Rng) -> Vec<usize> {
    let batch = batch.min(len);
    let first = rng.usize(..=len - batch);
    (first..first + batch).collect()
}

/// A random set of `batch` distinct indexes below `len`, or all of them if there are fewer. It uses
/// Floyd's sampling algorithm, whose cost does not depend on `len`.
fn scattered(len: usize, batch: usize, rng: &mut Rng) -> Vec<usize> {
    let mut chosen = Vec::with_capacity(batch);
    for highest in len.saturating_sub(batch)..len {
        let candidate = rng.usize(..=highest);
        chosen.push(if chosen.contains(&candidate) { highest } else { candidate });
    }
    chosen
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn every_batch_of_a_track_comes_up_and_no_other() {
        let mut rng = Rng::with_seed(1);
        let mut seen = |pick: fn(usize, usize, &mut Rng) -> Vec<usize>, len, batch: usize| {
            let sets: BTreeSet<_> =
                (0..1000).map(|_| BTreeSet::from_iter(pick(len, batch, &mut rng))).collect();
            assert!(sets.iter().all(|set| set.len() == batch.min(len) && set.last() < Some(&len)));
            sets.len()
        };
        assert_eq!(seen(window, 6, 3), 4);
        assert_eq!(seen(scattered, 6, 3), 20);
        assert_eq!(seen(window, 2, 3), 1);
        assert_eq!(seen(scattered, 2, 3), 1);
    }
}
