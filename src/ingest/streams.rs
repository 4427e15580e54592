//! Uploads that are under way, and those that were refused.

use std::collections::{HashMap, VecDeque};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use prometheus::{IntCounterVec, Registry};

use super::arrivals::{Arrival, LiveStream};
use super::parsed::ParsedManifests;
use super::refusals::Refusal;
use super::state::IngestState;
use crate::catalog::{Title, TitleName};
use crate::manifest::FilePath;
use crate::read::RegistryExt;

/// How long a request waits for a file that is arriving.
const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(10);

/// The refusals that are kept for the console, and the characters kept of each of their parts.
const MAX_REFUSALS: usize = 50;
const MAX_FIELD_CHARS: usize = 400;

/// The state of ingest that is not in the catalog. None of it need survive a restart.
pub struct LiveStreams {
    streams: Mutex<HashMap<TitleName, Arc<LiveStream>>>,
    /// The highest stamp of an upload that has ended.
    last_stamp: Arc<AtomicU64>,
    refusals: Mutex<VecDeque<Refusal>>,
    refused: IntCounterVec,
}

impl LiveStreams {
    pub fn new(registry: &Registry) -> Self {
        let refused =
            registry.counters("ingest_refused", "Pushed requests that were refused.", &["cause"]);
        Self {
            streams: Mutex::default(),
            last_stamp: Arc::default(),
            refusals: Mutex::default(),
            refused,
        }
    }

    /// Notes an upload, and stamps it with when it `began`: encoders start their uploads in order,
    /// whatever order they finish in. But it comes after any that has been answered, even if its
    /// connection was made long before and kept in a pool.
    pub fn arrive(&self, name: &TitleName, path: FilePath, began: SystemTime) -> Arrival {
        let stream = self.stream(name);
        let mut arriving = stream.arriving.lock();
        let mut stamp = micros(began).max(self.last_stamp.load(Relaxed) + 1);
        while arriving.contains_key(&stamp) {
            stamp += 1;
        }
        arriving.insert(stamp, path.clone());
        drop(arriving);
        Arrival { stream, path, stamp, last_stamp: self.last_stamp.clone() }
    }

    /// Waits, for a bounded time, while a file is arriving. Says whether it still is.
    pub async fn wait_for(&self, name: &TitleName, path: &str) -> bool {
        let Some(stream) = self.streams.lock().get(name).cloned() else {
            return false;
        };
        let wait = async {
            loop {
                let mut arrived = pin!(stream.arrived.notified());
                arrived.as_mut().enable();
                if stream.arriving.lock().values().all(|arriving| arriving.as_str() != path) {
                    return;
                }
                arrived.await;
            }
        };
        tokio::time::timeout(ARRIVAL_TIMEOUT, wait).await.is_err()
    }

    /// Shows a refusal in the log, the metrics and the console. `cause` is one of a few fixed words.
    pub fn refuse(&self, title: &str, path: &str, (status, cause): (u16, &str), detail: &str) {
        let [title, path, detail] = [title, path, detail]
            .map(|text| text.chars().take(MAX_FIELD_CHARS).collect::<String>());
        tracing::warn!("refused an upload of {path:?} to {title:?}: {detail}");
        self.refused.with_label_values(&[cause]).inc();
        let mut refusals = self.refusals.lock();
        refusals.truncate(MAX_REFUSALS - 1);
        refusals.push_front(Refusal { time: self.now() / 1_000_000, title, path, status, detail });
    }

    /// The latest refusals, newest first.
    pub fn refusals(&self) -> Vec<Refusal> {
        self.refusals.lock().iter().cloned().collect()
    }

    /// Microseconds since 1970.
    pub(super) fn now(&self) -> u64 {
        micros(SystemTime::now())
    }

    /// Keeps stamps rising even if the clock has been set back since this one was given out.
    pub(super) fn observe(&self, stamp: u64) {
        self.last_stamp.fetch_max(stamp, Relaxed);
    }

    pub(super) fn stream(&self, name: &TitleName) -> Arc<LiveStream> {
        let new = || {
            let (manifests, reported, arriving, arrived) = Default::default();
            Arc::new(LiveStream { name: name.clone(), manifests, reported, arriving, arrived })
        };
        self.streams.lock().entry(name.clone()).or_insert_with(new).clone()
    }

    pub(super) fn streams(&self) -> Vec<Arc<LiveStream>> {
        self.streams.lock().values().cloned().collect()
    }

    /// Forgets a feed with nothing pending, if nobody else has it and no upload has come lately.
    pub(super) fn retire(&self, stream: Arc<LiveStream>) {
        const IDLE: Duration = Duration::from_secs(60);
        let mut streams = self.streams.lock();
        let idle = stream.manifests.try_lock().is_ok_and(|manifests| manifests.idle_for() > IDLE);
        if idle && Arc::strong_count(&stream) == 2 {
            streams.remove(&stream.name);
        }
    }

    pub(super) fn state<'a>(
        &self,
        stream: &LiveStream,
        title: &Title,
        manifests: &'a ParsedManifests,
    ) -> IngestState<'a> {
        IngestState {
            title: title.clone(),
            manifests,
            arriving: stream.arriving(title, None),
            now: self.now(),
        }
    }
}

fn micros(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_micros() as u64
}
