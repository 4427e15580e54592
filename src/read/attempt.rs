//! One try at reading a piece from one backend, and judging whether it is late.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::events::Kind;
use super::job::{Purpose, ReadJob};
use crate::backend::{
    self, BytesReceived, Fleet, Member, ObjectRef, Overloaded, Priority, SpeedEstimate,
};

/// The shortest time between two checks of whether a read is late.
const MIN_CHECK_INTERVAL: Duration = Duration::from_millis(10);

/// The time between checks grows to the read's age divided by this, so a long read costs few
/// checks.
const CHECK_INTERVAL_DIVISOR: u32 = 16;

/// An attempt to read a piece from one holder.
pub struct Attempt {
    pub member: Arc<Member>,
    /// Why the attempt was started.
    pub kind: Kind,
    progress: BytesReceived,
    /// Unset while the attempt waits in the origin's own queues.
    started: OnceLock<AttemptStart>,
    /// Several rebuilds may overtake one attempt, but it is only one failure.
    was_blamed: AtomicBool,
}

/// The moment at which an attempt was sent to its backend.
struct AttemptStart {
    at: Instant,
    /// The total bytes that the backend had delivered by then, for all reads.
    backend_read_bytes: u64,
}

/// The backend's answer, or [`Overloaded`] if the attempt timed out in the origin's own queue.
pub type Outcome = Result<Result<Vec<Bytes>, backend::Error>, Overloaded>;

/// The attempts at one piece that are still running. Whoever waits for the piece may watch them.
#[derive(Default)]
pub struct RunningAttempts(Mutex<Vec<Arc<Attempt>>>);

impl Attempt {
    pub fn new(member: Arc<Member>, kind: Kind) -> Arc<Self> {
        Arc::new(Self {
            member,
            kind,
            progress: BytesReceived::default(),
            started: OnceLock::new(),
            was_blamed: AtomicBool::new(false),
        })
    }

    /// Waits for the request's permit and the backend's permit, then reads the object.
    pub async fn run(self: Arc<Self>, object: &ObjectRef, job: &ReadJob) -> (Arc<Self>, Outcome) {
        let member = &self.member;
        let priority =
            if job.purpose == Purpose::Repair { Priority::Repair } else { Priority::Viewer };
        let read = async {
            let _request_permit = match &job.limiter {
                Some(limiter) => limiter.acquire(member.id).await,
                None => None,
            };
            let _backend_permit = member.acquire_read_permit(priority).await?;
            self.started.get_or_init(|| AttemptStart {
                at: Instant::now(),
                backend_read_bytes: member.read_bytes.load(Relaxed),
            });
            Ok(member.read(object, &self.progress).await)
        };
        let outcome = read.await;
        (self, outcome)
    }

    /// The time since the attempt was sent to its backend, or zero if it is still queued.
    pub fn elapsed(&self) -> Duration {
        self.started.get().map(|start| start.at.elapsed()).unwrap_or_default()
    }

    /// Whether the attempt has taken at least `factor` times its expected time.
    pub fn is_late(&self, fleet: &Fleet, factor: u32) -> bool {
        let elapsed = self.elapsed();
        elapsed >= SpeedEstimate::MIN_LATE_AFTER
            && elapsed >= factor * fleet.expected_time(self.member.id, self.progress.bytes())
    }

    /// Records that another way to get `object` won, and returns whether that counts as a failure of
    /// this backend. It does if the attempt was late and took over twice as long as the winner,
    /// unless the backend was delivering other reads meanwhile.
    pub fn lose(&self, fleet: &Fleet, object: &ObjectRef, winner_took: Duration) -> bool {
        let Some(start) = self.started.get() else {
            return false;
        };
        let delivered_since = self.member.read_bytes.load(Relaxed) - start.backend_read_bytes;
        let busy = delivered_since >= object.len as u64;
        let blamed = !busy && self.is_late(fleet, 1) && self.elapsed() > 2 * winner_took;
        if blamed && !self.was_blamed.swap(true, Relaxed) {
            let why = format!("a read was outrun after {} ms", self.elapsed().as_millis());
            self.member.record_failure(Some(object), why);
        } else if !blamed && self.progress.bytes() == 0 {
            self.member.record_wait(self.elapsed());
        }
        blamed
    }
}

impl RunningAttempts {
    pub fn add(&self, attempt: Arc<Attempt>) {
        self.0.lock().push(attempt);
    }

    pub fn remove(&self, attempt: &Arc<Attempt>) {
        self.0.lock().retain(|other| !Arc::ptr_eq(other, attempt));
    }

    pub fn to_vec(&self) -> Vec<Arc<Attempt>> {
        self.0.lock().clone()
    }

    /// Whether no attempt is running on a backend that is up.
    pub fn none_is_up(&self) -> bool {
        self.0.lock().iter().all(|attempt| !attempt.member.is_up())
    }

    pub fn all_are_late(&self, fleet: &Fleet, factor: u32) -> bool {
        self.0.lock().iter().all(|attempt| attempt.is_late(fleet, factor))
    }
}

/// How long to wait before checking whether a read that has taken `elapsed` is late.
pub fn time_to_next_check(elapsed: Duration) -> Duration {
    let until_it_can_be_late = SpeedEstimate::MIN_LATE_AFTER.saturating_sub(elapsed);
    until_it_can_be_late.max(MIN_CHECK_INTERVAL).max(elapsed / CHECK_INTERVAL_DIVISOR)
}
