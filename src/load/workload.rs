//! The modes without a player: windows, scattered sets, and flat out.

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

/// Keeps an agent that has no pace from spinning on a server that refuses at once.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_millis(50);

pub struct Workload {
    mode: Mode,
    pub batch: usize,
    rate: Option<f64>,
    seed: u64,
    presentation: Arc<Presentation>,
    /// Set if batches go to its `/window`.
    origin: Option<OriginTitle>,
    /// Never empty, and nor is any track.
    tracks: ArcSwap<Vec<Track>>,
    /// Under a rate, request n falls due n/rate seconds in, whichever agent is free to make it.
    next_request: AtomicU64,
}

enum Track {
    /// One request gets a whole batch.
    Windowed(WindowTrack),
    /// A batch takes a request for each segment, all at once.
    Plain(Vec<Resource>),
}

impl Workload {
    pub async fn read(
        settings: &Settings,
        batch: usize,
        presentation: &Arc<Presentation>,
        origin: Option<&OriginTitle>,
    ) -> Result<Self> {
        let flat = settings.mode == Mode::Flat;
        let workload = Self {
            mode: settings.mode,
            batch: if flat { 1 } else { batch.max(1) },
            rate: settings.rate,
            seed: settings.seed,
            presentation: presentation.clone(),
            origin: origin.filter(|_| !flat).cloned(),
            tracks: ArcSwap::default(),
            next_request: AtomicU64::new(0),
        };
        workload.list_tracks().await?;
        Ok(workload)
    }

    /// One agent's share of the requests.
    pub async fn work(
        self: Arc<Self>,
        requester: Requester,
        start: Instant,
        mut rng: Rng,
    ) -> Option<()> {
        // Flat out, the track that this agent is reading through, and its place there.
        let mut place = (0, usize::MAX);
        loop {
            let mut due = Instant::now();
            if let Some(rate) = self.rate {
                let number = self.next_request.fetch_add(1, Ordering::Relaxed);
                due = start + Duration::from_secs_f64(number as f64 / rate);
                // So that the seed settles the batch, whichever agent has drawn its number.
                rng = Rng::with_seed(Rng::with_seed(self.seed).u64(..) ^ number);
            }
            let due = requester.wait(due).await?;

            let tracks = self.tracks.load_full();
            let track = rng.usize(..tracks.len());
            let (track, picks) = match self.mode {
                Mode::Flat => {
                    place = match tracks.get(place.0) {
                        Some(current) if place.1 < current.len() - 1 => (place.0, place.1 + 1),
                        _ if place.1 == usize::MAX => (track, rng.usize(..tracks[track].len())),
                        _ => (track, 0),
                    };
                    (place.0, vec![place.1])
                }
                Mode::Scattered => (track, scattered(tracks[track].len(), self.batch, &mut rng)),
                _ => (track, window(tracks[track].len(), self.batch, &mut rng)),
            };
            if !tracks[track].fetch(&requester, &picks, due).await && self.rate.is_none() {
                sleep(PAUSE_AFTER_FAILURE).await;
            }
        }
    }

    /// Keeps the tracks up with a live stream.
    pub async fn follow_live(self: Arc<Self>, requester: Requester) -> Option<()> {
        let mut manifests =
            Vec::from_iter(self.presentation.renditions.iter().map(|r| &r.manifest));
        manifests.retain(|manifest| manifest.live);
        manifests.dedup_by(|a, b| Arc::ptr_eq(a, b));
        let period = manifests.iter().map(|manifest| manifest.latest().segment_duration).min()? / 2;
        loop {
            let due = requester.wait(Instant::now() + period).await?;
            join_all(manifests.iter().map(|manifest| requester.load(manifest, due))).await;
            // If this fails the old list stays, and the requests for it tell the story.
            let _ = timeout_at(requester.run.end, self.list_tracks()).await;
        }
    }

    async fn list_tracks(&self) -> Result<()> {
        let renditions = &self.presentation.renditions;
        let live = renditions.iter().any(|rendition| rendition.manifest.live);
        let mut tracks = Vec::new();
        if let Some(origin) = &self.origin {
            for mut track in origin.tracks().await? {
                drop_expiring(&mut track.segments, live);
                tracks.push(Track::Windowed(track));
            }
        } else {
            for rendition in renditions {
                let segments = rendition.segments(&rendition.manifest.latest());
                let mut media =
                    segments.iter().filter_map(|segment| segment.media.clone()).collect();
                drop_expiring(&mut media, live);
                tracks.push(Track::Plain(media));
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

    async fn fetch(&self, requester: &Requester, picks: &[usize], due: Instant) -> bool {
        match self {
            Self::Windowed(track) => {
                let part = |&pick: &usize| {
                    (track.segments[pick].number.to_string(), track.segments[pick].span.clone())
                };
                let (numbers, spans): (Vec<_>, Vec<_>) = picks.iter().map(part).unzip();
                let mut url = track.window.clone();
                url.set_query(Some(&format!("segments={}", numbers.join(","))));
                requester.fetch_spans(&url.into(), Some(&spans), due).await
            }
            Self::Plain(segments) => {
                let requests = picks.iter().map(|&pick| requester.fetch(&segments[pick], due));
                !join_all(requests).await.contains(&false)
            }
        }
    }
}

/// Drops the older half of a live track, which may expire before it is listed again.
fn drop_expiring<T>(segments: &mut Vec<T>, live: bool) {
    if live {
        segments.drain(..segments.len() / 2);
    }
}

fn window(len: usize, batch: usize, rng: &mut Rng) -> Vec<usize> {
    let batch = batch.min(len);
    let first = rng.usize(..=len - batch);
    (first..first + batch).collect()
}

/// Distinct places, by Floyd's algorithm, which takes no longer on a long track.
fn scattered(len: usize, batch: usize, rng: &mut Rng) -> Vec<usize> {
    let mut picks = Vec::with_capacity(batch);
    for top in len.saturating_sub(batch)..len {
        let pick = rng.usize(..=top);
        picks.push(if picks.contains(&pick) { top } else { pick });
    }
    picks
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
