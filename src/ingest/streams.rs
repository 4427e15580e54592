//! All the titles that are being pushed to, and the clock that stamps their uploads.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use prometheus::Registry;

use super::arrivals::{LiveStream, Upload};
use super::clock::Clock;
use super::growing::GrowingFile;
use super::parsed::ParsedManifests;
use super::refusals::{Refusal, RefusalLog, shorten};
use super::state::IngestState;
use crate::catalog::{Title, TitleName};
use crate::manifest::FilePath;

/// How long a request waits for a file that is being uploaded.
const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a stream stays in memory after its last edit.
const IDLE_TIMEOUT: Duration = Duration::from_secs(60);

/// What ingest keeps in memory and not in the catalog. None of it has to survive a restart.
pub struct LiveStreams {
    streams: Mutex<BTreeMap<TitleName, Arc<LiveStream>>>,
    /// The highest stamp of any upload that has ended.
    last_stamp: Arc<AtomicU64>,
    refusals: RefusalLog,
    clock: Clock,
}

impl LiveStreams {
    pub fn new(registry: &Registry, clock: Clock) -> Self {
        Self {
            streams: Mutex::default(),
            last_stamp: Arc::default(),
            refusals: RefusalLog::new(registry),
            clock,
        }
    }

    /// Registers an upload, and stamps it with the time at which it `began`. Encoders start their
    /// uploads in order, but the uploads may finish in any order.
    ///
    /// The stamp is raised above that of every upload that has ended, because `began` can be far too
    /// early when the connection waited in a pool.
    pub fn begin_upload(&self, name: &TitleName, path: FilePath, began: SystemTime) -> Upload {
        self.stream(name).begin_upload(path, unix_micros(began), self.last_stamp.clone())
    }

    /// Waits while a file is being uploaded. Returns true if it still is when the wait times out.
    pub async fn wait_for(&self, name: &TitleName, path: &str) -> bool {
        let Some(stream) = self.streams.lock().get(name).cloned() else {
            return false;
        };
        tokio::time::timeout(ARRIVAL_TIMEOUT, stream.wait_for(path)).await.is_err()
    }

    /// The uploads to a title that viewers may read already, oldest first.
    pub fn growing_files(&self, name: &TitleName) -> Vec<Arc<GrowingFile>> {
        let stream = self.streams.lock().get(name).cloned();
        stream.map(|stream| stream.growing_files()).unwrap_or_default()
    }

    /// Shows a refusal in the log, the metrics and the console. `cause` becomes a metric label, so
    /// it must be one of a few fixed words.
    pub fn record_refusal(
        &self,
        title: &str,
        path: &str,
        (status, cause): (u16, &str),
        detail: &str,
    ) {
        let refusal = Refusal {
            time: self.now() / 1_000_000,
            title: shorten(title),
            path: shorten(path),
            status,
            detail: shorten(detail),
        };
        self.refusals.record(refusal, cause);
    }

    /// The latest refusals, newest first.
    pub fn refusals(&self) -> Vec<Refusal> {
        self.refusals.latest()
    }

    /// The time in microseconds since 1970.
    pub fn now(&self) -> u64 {
        unix_micros(self.clock.now())
    }

    /// Makes all later stamps higher than `stamp`, even if the clock has been set back since.
    pub(super) fn keep_stamps_above(&self, stamp: u64) {
        self.last_stamp.fetch_max(stamp, Relaxed);
    }

    /// The stream of the title `name`, which is created if there is none.
    pub(super) fn stream(&self, name: &TitleName) -> Arc<LiveStream> {
        let create = || Arc::new(LiveStream::new(name.clone()));
        self.streams.lock().entry(name.clone()).or_insert_with(create).clone()
    }

    pub(super) fn streams(&self) -> Vec<Arc<LiveStream>> {
        self.streams.lock().values().cloned().collect()
    }

    /// Forgets a stream that has no timer pending, unless it is in use or was edited lately.
    pub(super) fn forget_if_idle(&self, stream: Arc<LiveStream>) {
        let mut streams = self.streams.lock();
        let is_idle =
            stream.manifests.try_lock().is_ok_and(|parsed| parsed.idle_for() > IDLE_TIMEOUT);
        // One reference is the map's, and the other is the argument.
        let is_unused = Arc::strong_count(&stream) == 2;
        if is_idle && is_unused {
            streams.remove(&stream.name);
        }
    }

    /// The state of `stream` at this moment.
    pub(super) fn state<'a>(
        &self,
        stream: &LiveStream,
        title: &Title,
        manifests: &'a ParsedManifests,
    ) -> IngestState<'a> {
        let arriving = stream.arriving(title, None);
        let history = stream.history.lock().clone();
        IngestState { title: title.clone(), manifests, arriving, history, now: self.now() }
    }
}

fn unix_micros(time: SystemTime) -> u64 {
    time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_micros() as u64
}
