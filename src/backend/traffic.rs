//! The traffic to one backend, from which a slow link is told from a dead one.
//!
//! The origin cannot see how much of an upload has arrived, because the kernel and any proxy take
//! megabytes long before they send them on. So progress is judged from what the backend answers.
//! Large uploads also take turns, so that small calls are not stuck behind dozens of them.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::interface::Error;

/// A backend that has sent nothing for this long is hung.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(10);

/// A write of at least this many bytes is an *upload*, and waits for its turn.
pub const MIN_UPLOAD_BYTES: usize = 32 << 10;

/// The slowest link to one backend that uploads allow for, in bytes a second.
const MIN_UPLOAD_RATE: usize = 4 << 10;

/// Uploads start while those in flight would take less than this at the measured rate.
const UPLOAD_BACKLOG: Duration = Duration::from_secs(2);

/// How much longer a call may take while other transfers may be holding it up.
const BUSY_ALLOWANCE: Duration = Duration::from_secs(50);

/// A backend still counts as busy for this long after it has sent bytes of a piece.
const BUSY_AFTER_READ: Duration = Duration::from_secs(4);

/// The same after an upload. It is longer, because the uploads to other backends go on, and may
/// fill a link that they share.
const BUSY_AFTER_UPLOAD: Duration = Duration::from_secs(30);

/// How often a call that is past its usual limit is judged again.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// What is being sent to one backend, and when the backend last showed progress.
#[derive(Default)]
pub struct Traffic {
    state: Mutex<State>,
    /// Held by the upload that is next to start, so that uploads start in order of arrival.
    queue: tokio::sync::Mutex<()>,
    upload_ended: Notify,
}

#[derive(Default)]
struct State {
    /// When the backend last answered any call.
    answered_at: Option<Instant>,
    /// When the backend last sent bytes of a piece.
    piece_bytes_at: Option<Instant>,
    /// When an upload last succeeded.
    uploaded_at: Option<Instant>,
    /// When an upload last failed for want of an answer.
    upload_lost_at: Option<Instant>,
    uploads: Vec<RunningUpload>,
    /// Uploads start while fewer bytes than this are in flight, or none are.
    upload_limit: usize,
    /// The bytes of all uploads that have succeeded.
    uploaded_bytes: u64,
    /// The upload that ended last, even if it failed or was cancelled.
    last_upload: Option<UploadTime>,
}

#[derive(Clone, Copy, PartialEq)]
struct RunningUpload {
    bytes: usize,
    started: Instant,
}

/// How long an upload took, or has taken so far, without its wait for a turn.
#[derive(Clone, Copy)]
pub struct UploadTime {
    pub bytes: usize,
    pub elapsed: Duration,
}

/// An upload's turn. Dropping it lets the next upload start.
pub struct UploadPermit<'a> {
    traffic: &'a Traffic,
    upload: RunningUpload,
    /// The value of [`State::uploaded_bytes`] when the upload started.
    uploaded_before: u64,
}

impl Traffic {
    /// Runs `call`, and fails it once it has taken `limit`. It gets longer while other transfers
    /// may be holding it up, for as long as the backend shows progress.
    pub async fn with_deadline<T>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let allowance =
            |state: &State| if state.is_busy() { BUSY_ALLOWANCE } else { Duration::ZERO };
        self.watch(limit, allowance, call).await
    }

    /// Runs one try of an upload, which may take as long as the slowest link needs for the bytes
    /// in flight, provided that the backend answers other calls.
    pub async fn with_upload_deadline(
        &self,
        call: impl Future<Output = Result<(), Error>>,
    ) -> Result<(), Error> {
        let seconds = self.state.lock().bytes_in_flight() / MIN_UPLOAD_RATE;
        let allowance = BUSY_ALLOWANCE.max(Duration::from_secs(seconds as u64));
        self.watch(STALL_TIMEOUT, |_| allowance, call).await
    }

    /// Fails `call` after `limit` plus `allowance`, or after `limit` if the backend is hung.
    async fn watch<T>(
        &self,
        limit: Duration,
        allowance: impl Fn(&State) -> Duration,
        call: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let started = Instant::now();
        let mut call = std::pin::pin!(call);
        let mut wait = limit;
        loop {
            if let Ok(result) = timeout(wait, &mut call).await {
                if !matches!(result, Err(Error::Unreachable(_))) {
                    self.state.lock().answered_at = Some(Instant::now());
                }
                return result;
            }

            let allowed = limit + allowance(&self.state.lock());
            let elapsed = started.elapsed();
            let is_hung = elapsed >= STALL_TIMEOUT && self.silent_for(STALL_TIMEOUT);
            if is_hung || elapsed >= allowed {
                return Err(timed_out(elapsed));
            }
            wait = CHECK_INTERVAL;
        }
    }

    /// Whether the backend has answered nothing in the last `period`.
    pub fn silent_for(&self, period: Duration) -> bool {
        self.state.lock().answered_at.is_none_or(|at| at.elapsed() >= period)
    }

    /// Notes that bytes of a piece have just arrived.
    pub fn record_piece_bytes(&self) {
        self.state.lock().piece_bytes_at = Some(Instant::now());
    }

    /// Waits for the turn of an upload of `bytes`. Fails if an upload ahead of it gets no answer,
    /// so that a queue does not wait for a hung backend once for each upload.
    pub async fn start_upload(&self, bytes: usize) -> Result<UploadPermit<'_>, Error> {
        let queued_at = Instant::now();
        let _first_in_queue = self.queue.lock().await;
        loop {
            {
                let mut state = self.state.lock();
                if state.upload_lost_at.is_some_and(|at| at > queued_at) {
                    return Err(Error::Unreachable("an earlier write failed".into()));
                }
                if state.uploads.is_empty() || state.bytes_in_flight() < state.upload_limit {
                    let upload = RunningUpload { bytes, started: Instant::now() };
                    state.uploads.push(upload);
                    let uploaded_before = state.uploaded_bytes;
                    return Ok(UploadPermit { traffic: self, upload, uploaded_before });
                }
            }
            self.upload_ended.notified().await;
        }
    }

    /// The upload that ended last.
    pub fn last_upload(&self) -> Option<UploadTime> {
        self.state.lock().last_upload
    }

    /// The uploads that are in flight.
    pub fn running_uploads(&self) -> Vec<UploadTime> {
        self.state.lock().uploads.iter().map(RunningUpload::time).collect()
    }
}

impl State {
    fn bytes_in_flight(&self) -> usize {
        self.uploads.iter().map(|upload| upload.bytes).sum()
    }

    /// Whether transfers are under way that could hold up a call.
    fn is_busy(&self) -> bool {
        !self.uploads.is_empty()
            || self.piece_bytes_at.is_some_and(|at| at.elapsed() < BUSY_AFTER_READ)
            || self.uploaded_at.is_some_and(|at| at.elapsed() < BUSY_AFTER_UPLOAD)
    }
}

impl RunningUpload {
    fn time(&self) -> UploadTime {
        UploadTime { bytes: self.bytes, elapsed: self.started.elapsed() }
    }
}

impl UploadPermit<'_> {
    /// Ends the upload. After a success, the limit on bytes in flight follows the measured rate.
    pub fn finish(self, result: &Result<(), Error>) {
        let mut state = self.traffic.state.lock();
        match result {
            Ok(()) => {
                state.uploaded_at = Some(Instant::now());
                state.uploaded_bytes += self.upload.bytes as u64;
                let delivered = (state.uploaded_bytes - self.uploaded_before) as f64;
                let rate = delivered / self.upload.started.elapsed().as_secs_f64();
                let fitting = (rate * UPLOAD_BACKLOG.as_secs_f64()) as usize;
                // The limit rises in steps, because a link may let a first burst through quickly.
                let raised = state.upload_limit + self.upload.bytes;
                state.upload_limit = fitting.min(raised);
            }
            Err(Error::Unreachable(_)) => state.upload_lost_at = Some(Instant::now()),
            Err(_) => {}
        }
    }
}

impl Drop for UploadPermit<'_> {
    fn drop(&mut self) {
        let mut state = self.traffic.state.lock();
        if let Some(index) = state.uploads.iter().position(|upload| *upload == self.upload) {
            state.uploads.swap_remove(index);
        }
        state.last_upload = Some(self.upload.time());
        self.traffic.upload_ended.notify_one();
    }
}

/// The error of a call that was given up on after `elapsed`.
pub fn timed_out(elapsed: Duration) -> Error {
    Error::Unreachable(format!("timed out after {}s", elapsed.as_secs()))
}
