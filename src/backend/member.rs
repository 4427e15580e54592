//! One backend as the origin uses it: with deadlines, retries, checksums, limits and its health.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, sleep, timeout};

use super::fault::{Fault, FaultInjector};
use super::health::{Health, State};
use super::interface::{Backend, Error, MAX_OBJECT_BYTES};
use super::key::Key;
use super::memory::Overloaded;
use super::object::ObjectRef;
use super::retry::Backoff;
use super::spec::Spec;
use super::speed::SpeedEstimate;
use super::traffic::{MIN_UPLOAD_BYTES, STALL_TIMEOUT, Traffic, UploadTime, timed_out};

/// The most reads in flight on one backend, across all requests.
const MAX_READS: usize = 64;

/// A repair read backs off if the backend has at least this many reads in flight.
const REPAIR_BACKOFF_READS: usize = 4;

/// How long a viewer's read waits for its turn before the origin reports overload.
const QUEUE_TIMEOUT: Duration = Duration::from_secs(10);

/// How long a repair read backs off. It then queues like a viewer's read, so it cannot starve.
const REPAIR_BACKOFF: Duration = Duration::from_millis(250);

/// A listing fails after this long. So does a read, plus the time that [`MIN_READ_RATE`] gives it.
const TOTAL_TIMEOUT: Duration = Duration::from_secs(60);

/// A read may go on for as long as it averages this many bytes a second.
const MIN_READ_RATE: usize = 1 << 10;

/// During an upload, a backend that has answered nothing for this long is asked for a sign of life.
const PING_INTERVAL: Duration = Duration::from_secs(2);

/// The object that is read for a sign of life. It does not exist, and that is answer enough.
const PING_KEY: &str = "ping";

/// Who a read is for, most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    Viewer,
    Repair,
}

/// Permission to run one read on a backend. Dropping it lets the next read start.
pub struct ReadPermit {
    _permit: OwnedSemaphorePermit,
}

/// How many bytes a read has received so far. The caller uses it to decide whether the read is
/// late.
#[derive(Default)]
pub struct BytesReceived(AtomicUsize);

/// A backend of the store.
pub struct Member {
    pub id: usize,
    pub spec: Spec,
    /// The number of reads that completed for clients.
    pub reads: AtomicU64,
    /// The bytes of those reads.
    pub read_bytes: AtomicU64,
    /// The number of reads for clients that failed.
    pub errors: AtomicU64,
    backend: FaultInjector,
    traffic: Traffic,
    read_permits: Arc<Semaphore>,
    status: Mutex<Status>,
    /// Whether the state is [`State::Up`]. It is kept outside `status`, so that planning takes no
    /// lock.
    up: AtomicBool,
}

/// What the origin has observed of a backend.
struct Status {
    health: Health,
    /// When the backend last became available or unavailable.
    availability_changed_at: Instant,
    speed: SpeedEstimate,
    /// The backend's most recent problem, for operators.
    last_error: Option<String>,
}

impl Member {
    /// A delete either finishes or is abandoned within this time.
    pub const DELETE_TIMEOUT: Duration = Duration::from_secs(4);

    pub fn new(id: usize, spec: Spec, backend: Arc<dyn Backend>) -> Self {
        Self {
            id,
            spec,
            reads: AtomicU64::new(0),
            read_bytes: AtomicU64::new(0),
            errors: AtomicU64::new(0),
            backend: FaultInjector::new(backend),
            traffic: Traffic::default(),
            read_permits: Arc::new(Semaphore::new(MAX_READS)),
            status: Mutex::new(Status {
                health: Health::default(),
                availability_changed_at: Instant::now(),
                speed: SpeedEstimate::default(),
                last_error: None,
            }),
            up: AtomicBool::new(false),
        }
    }

    /// Waits until the backend has room for another read. The wait does not count against the
    /// backend.
    pub async fn acquire_read_permit(&self, priority: Priority) -> Result<ReadPermit, Overloaded> {
        if priority == Priority::Repair && self.in_flight() >= REPAIR_BACKOFF_READS {
            sleep(REPAIR_BACKOFF).await;
        }
        match timeout(QUEUE_TIMEOUT, self.read_permits.clone().acquire_owned()).await {
            Ok(Ok(permit)) => Ok(ReadPermit { _permit: permit }),
            _ => Err(Overloaded),
        }
    }

    /// Reads an object, and returns it only if its length and checksum are right.
    ///
    /// Failures and speed are recorded here. The caller records a success, because only the caller
    /// knows whether the read was on time. Nothing is retried, because another holder may do better.
    pub async fn read(
        &self,
        object: &ObjectRef,
        progress: &BytesReceived,
    ) -> Result<Vec<Bytes>, Error> {
        let mut crc = crc32fast::Hasher::new();
        let started = Instant::now();
        let mut first_chunk = None;
        let on_chunk = |chunk: &Bytes| {
            first_chunk.get_or_insert_with(|| (Instant::now(), chunk.len()));
            progress.0.fetch_add(chunk.len(), Relaxed);
            crc.update(chunk);
            self.traffic.record_piece_bytes();
        };
        let result = self.receive(&object.key, object.len, on_chunk).await.and_then(|chunks| {
            verify(object, progress.bytes(), crc.finalize())?;
            Ok(chunks)
        });

        match &result {
            Ok(_) => {
                if let Some((arrived, first_len)) = first_chunk {
                    let speed = &mut self.status.lock().speed;
                    speed.record_latency(arrived - started);
                    speed.record_transfer(object.len - first_len, arrived.elapsed());
                }
            }
            // One missing copy says nothing about the backend. A wiped disk is detected by its
            // missing marker.
            Err(Error::Missing) => {}
            Err(error @ Error::Corrupt(_)) => {
                self.set_last_error(error.to_string());
                self.update_health(|health| health.record_corruption(object));
            }
            Err(error) => self.record_failure(Some(object), error.to_string()),
        }
        result
    }

    /// Like [`Self::read`], for a caller that wants this very copy.
    pub async fn read_with_retries(&self, object: &ObjectRef) -> Result<Vec<Bytes>, Error> {
        let read = || async { self.read(object, &BytesReceived::default()).await };
        Backoff::short().retry(read).await
    }

    /// Reads a whole object, which the caller will check.
    pub async fn get(&self, key: &Key) -> Result<Vec<u8>, Error> {
        let receive = || self.receive(key, MAX_OBJECT_BYTES, |_| {});
        Ok(Backoff::short().retry(receive).await?.concat())
    }

    /// Reads a small object within `limit`, or later if transfers hold it up.
    pub async fn get_within(&self, limit: Duration, key: &Key) -> Result<Vec<u8>, Error> {
        self.traffic.with_deadline(limit, self.get(key)).await
    }

    /// Writes an object. A large one may take as long as a slow link needs.
    pub async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error> {
        let send = || self.backend.put(key, bytes.clone());
        if bytes.len() < MIN_UPLOAD_BYTES {
            Backoff::long().retry(|| self.traffic.with_deadline(STALL_TIMEOUT, send())).await?;
        } else {
            let permit = self.traffic.start_upload(bytes.len()).await?;
            let result = tokio::select! {
                biased;
                result = Backoff::long().retry(|| self.traffic.with_upload_deadline(send())) => result,
                never = self.keep_pinging() => match never {},
            };
            permit.finish(&result);
            result?;
        }
        self.update_health(|health| health.rewritten(key));
        Ok(())
    }

    /// Deletes an object. The limit covers all tries and is never extended, because a late delete
    /// could remove a copy that has been written again.
    pub async fn delete(&self, key: &Key) -> Result<(), Error> {
        let tries = Backoff::short().retry(|| self.backend.delete(key));
        timeout(Self::DELETE_TIMEOUT, tries).await.unwrap_or(Err(timed_out(Self::DELETE_TIMEOUT)))
    }

    pub async fn list(&self, folder: &Key) -> Result<Vec<String>, Error> {
        self.list_within(TOTAL_TIMEOUT, folder).await
    }

    /// Lists a folder within `limit`, or later if transfers hold it up.
    pub async fn list_within(&self, limit: Duration, folder: &Key) -> Result<Vec<String>, Error> {
        let tries = Backoff::short().retry(|| self.backend.list(folder));
        self.traffic.with_deadline(limit, tries).await
    }

    /// The large write that ended last, even if it failed or was cancelled.
    pub fn last_upload(&self) -> Option<UploadTime> {
        self.traffic.last_upload()
    }

    /// The large writes that are in flight.
    pub fn running_uploads(&self) -> Vec<UploadTime> {
        self.traffic.running_uploads()
    }

    /// Applies `update` to the backend's health, and logs any change of state.
    pub fn update_health(&self, update: impl FnOnce(&mut Health)) {
        let mut status = self.status.lock();
        let before = status.health.state();
        update(&mut status.health);
        let state = status.health.state();
        if state == before {
            return;
        }
        self.up.store(state == State::Up, Relaxed);
        if state.is_available() != before.is_available() {
            status.availability_changed_at = Instant::now();
        }
        match &status.last_error {
            Some(why) if state != State::Up => {
                tracing::warn!("backend {} is {}: {why}", self.id, state.as_str());
            }
            Some(_) => tracing::info!("backend {} is up", self.id),
            None => {}
        }
    }

    /// For how long the backend has been unavailable, as far as this origin has seen. `None` if it
    /// is available.
    pub fn outage(&self) -> Option<Duration> {
        let status = self.status.lock();
        let is_available = status.health.state().is_available();
        (!is_available).then(|| status.availability_changed_at.elapsed())
    }

    /// See [`Health::is_sound`].
    pub fn is_sound(&self) -> bool {
        self.status.lock().health.is_sound()
    }

    /// Notes what was last wrong with the backend, for operators.
    pub fn set_last_error(&self, why: String) {
        self.status.lock().last_error = Some(why);
    }

    /// Counts a failed read against the backend's health. `None` means a read of the marker.
    pub fn record_failure(&self, object: Option<&ObjectRef>, why: String) {
        self.set_last_error(why);
        self.update_health(|health| health.failed(object));
    }

    /// Records how long a cancelled read had waited for its first byte. Without this, a backend
    /// that never wins a race would never be measured.
    pub fn record_wait(&self, wait: Duration) {
        let speed = &mut self.status.lock().speed;
        if wait > speed.latency().unwrap_or(SpeedEstimate::MIN_LATE_AFTER) {
            speed.record_latency(wait);
        }
    }

    pub fn is_up(&self) -> bool {
        self.up.load(Relaxed)
    }

    pub fn state(&self) -> State {
        self.status.lock().health.state()
    }

    pub fn largest_failed_read(&self) -> Option<ObjectRef> {
        self.status.lock().health.largest_failed_read().cloned()
    }

    pub fn last_error(&self) -> Option<String> {
        self.status.lock().last_error.clone()
    }

    pub fn speed(&self) -> SpeedEstimate {
        self.status.lock().speed
    }

    /// The number of reads that hold a permit.
    pub fn in_flight(&self) -> usize {
        MAX_READS - self.read_permits.available_permits()
    }

    pub fn fault(&self) -> Option<Fault> {
        self.backend.fault()
    }

    pub fn set_fault(&self, fault: Option<Fault>) {
        self.backend.set(fault);
    }

    /// Gives a silent backend something to answer, which shows that an upload is only slow.
    async fn keep_pinging(&self) -> Infallible {
        let key = Key::trusted(PING_KEY);
        loop {
            sleep(PING_INTERVAL).await;
            if self.traffic.silent_for(PING_INTERVAL) {
                let _ = self.traffic.with_deadline(STALL_TIMEOUT, self.backend.get(&key)).await;
            }
        }
    }

    /// Receives an object of at most `limit` bytes, and calls `on_chunk` as each chunk arrives.
    async fn receive(
        &self,
        key: &Key,
        limit: usize,
        mut on_chunk: impl FnMut(&Bytes),
    ) -> Result<Vec<Bytes>, Error> {
        let started = Instant::now();
        let mut stream = self.traffic.with_deadline(STALL_TIMEOUT, self.backend.get(key)).await?;

        let mut chunks = Vec::new();
        let mut received = 0;
        while let Some(chunk) = self.traffic.with_deadline(STALL_TIMEOUT, stream.try_next()).await?
        {
            received += chunk.len();
            if received > limit {
                return Err(Error::Corrupt(format!("it is longer than {limit} bytes")));
            }
            let allowed = TOTAL_TIMEOUT + Duration::from_secs((received / MIN_READ_RATE) as u64);
            if received < limit && started.elapsed() > allowed {
                return Err(timed_out(allowed));
            }
            on_chunk(&chunk);
            chunks.push(chunk);
        }
        Ok(chunks)
    }
}

impl BytesReceived {
    pub fn bytes(&self) -> usize {
        self.0.load(Relaxed)
    }
}

/// Checks the length and CRC-32 of the bytes that were received for `object`.
fn verify(object: &ObjectRef, len: usize, crc: u32) -> Result<(), Error> {
    if len != object.len {
        return Err(Error::Corrupt(format!("{len} bytes of {}", object.len)));
    }
    if crc != object.crc {
        return Err(Error::Corrupt("its checksum is wrong".into()));
    }
    Ok(())
}
