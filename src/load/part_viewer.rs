//! A simulated viewer of low-latency HLS. It follows its video and its audio side by side, because
//! the server holds each reload until there is a new part.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::host::Resource;
use super::manifest_version::{ManifestVersion, Segment};
use super::part_cursor::PartCursor;
use super::presentation::Rendition;
use super::requester::Requester;
use super::viewing::{Fetched, PAUSE_AFTER_FAILURE, Viewing};

/// The least time from a reload that brought nothing to the next. Without it, a viewer would spin on
/// a server that does not hold reloads as it says it does.
const MIN_RELOAD_INTERVAL: Duration = Duration::from_millis(100);

/// What the followers of one viewer's renditions share.
struct Player<'a> {
    viewing: Viewing<'a>,
    /// How much each rendition has fetched. `None` once it has ended.
    fetched: Vec<Option<Duration>>,
}

/// Fetches one rendition for a viewer.
struct Follower<'a> {
    requester: &'a Requester,
    rendition: &'a Rendition,
    /// The newest version of the playlist that this viewer has loaded.
    version: Option<Arc<ManifestVersion>>,
    cursor: Option<PartCursor>,
    /// The initialization segment that the viewer holds.
    init: Option<Arc<Resource>>,
    fetched: Fetched,
    /// When the playlist may be loaded again.
    reload_at: Instant,
    /// False after a reload has failed, since the part that it asked for may never come.
    may_block: bool,
}

/// Plays `renditions` until the run or the stream ends. The delay is measured on the first of them.
pub async fn watch(requester: &Requester, renditions: &[Rendition], viewing: Viewing<'_>) {
    let fetched = vec![Some(Duration::ZERO); renditions.len()];
    let player = Mutex::new(Player { viewing, fetched });
    let followers = renditions.iter().enumerate();
    join_all(followers.map(|(index, rendition)| follow(requester, rendition, index, &player)))
        .await;
}

async fn follow(
    requester: &Requester,
    rendition: &Rendition,
    index: usize,
    player: &Mutex<Player<'_>>,
) {
    let mut follower = Follower {
        requester,
        rendition,
        version: None,
        cursor: None,
        init: None,
        fetched: Fetched::default(),
        reload_at: Instant::now(),
        may_block: false,
    };

    loop {
        let has_more = follower.step().await;

        let Player { viewing, fetched } = &mut *player.lock();
        viewing.play();
        fetched[index] = has_more.then_some(follower.fetched.duration);
        // Playback can go only as far as the rendition that has fetched the least.
        if let Some(&playable) = fetched.iter().flatten().min() {
            viewing.fill(playable);
        }
        if !has_more {
            return;
        }
        if index == 0 {
            viewing.record_delay(follower.fetched, follower.unfetched());
        }
    }
}

impl Follower<'_> {
    /// Fetches the next part or, if none is listed, the playlist. Returns false once the stream or
    /// the run has ended.
    async fn step(&mut self) -> bool {
        if Instant::now() >= self.requester.run.end {
            return false;
        }
        if let Some(version) = self.version.clone() {
            let segments = self.rendition.segments(&version);
            let next = self.cursor.as_mut().and_then(|it| it.take(&segments, version.parts()));
            if let Some((part, new_time)) = next {
                self.fetch(part, new_time).await;
                return true;
            }
            if !version.live {
                return false;
            }
        }

        if let Some(due) = self.requester.wait(self.reload_at.max(Instant::now())).await {
            self.reload(due).await;
        }
        true
    }

    /// A part that fails is skipped, and adds nothing to the buffer.
    async fn fetch(&mut self, part: &Segment, new_time: Duration) {
        let mut arrived = true;
        if let Some(init) = &part.init
            && self.init.as_ref() != Some(init)
        {
            arrived = self.requester.fetch(init, Instant::now()).await;
            self.init = arrived.then(|| init.clone());
        }
        if arrived && let Some(media) = &part.media {
            arrived = self.requester.fetch(media, Instant::now()).await;
        }

        if arrived {
            self.fetched.add(part, new_time);
        } else {
            self.requester.wait(Instant::now() + PAUSE_AFTER_FAILURE).await;
        }
    }

    async fn reload(&mut self, due: Instant) {
        let manifest = &self.rendition.manifest;
        let version = match &self.cursor {
            Some(cursor) if self.may_block => {
                self.requester.load_when_listed(manifest, cursor.next, due).await
            }
            _ => self.requester.load(manifest, due).await,
        };
        let Some(version) = version else {
            self.may_block = false;
            self.reload_at = Instant::now() + PAUSE_AFTER_FAILURE;
            return;
        };

        let segments = self.rendition.segments(&version);
        if self.cursor.as_ref().is_none_or(|cursor| cursor.is_lost(&segments)) {
            self.cursor = version.low_latency.as_ref().map(PartCursor::join);
        }

        // A playlist may lose its parts for a time, as when its encoder restarts.
        self.may_block = version.low_latency.is_some();
        let polling_interval = version.segment_duration / 2;
        self.version = Some(version);
        self.reload_at = if !self.may_block {
            due + polling_interval
        } else if self.unfetched().is_zero() {
            due + MIN_RELOAD_INTERVAL
        } else {
            due
        };
    }

    /// The duration of what the playlist lists and the viewer has not asked for yet.
    fn unfetched(&self) -> Duration {
        let (Some(cursor), Some(version)) = (&self.cursor, &self.version) else {
            return Duration::ZERO;
        };
        cursor.time_to_end(&self.rendition.segments(version), version.parts())
    }
}
