//! The limit on bytes in memory.
//!
//! Whatever holds a piece also holds a [`Reservation`] for it: the cache, an upload, or a
//! connection whose client has stopped reading.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::timeout;

/// The origin has reached one of its own limits. This never counts against a backend's health.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the origin is overloaded; try again shortly")]
pub struct Overloaded;

/// A fixed number of bytes that is handed out as [`Reservation`]s.
pub struct MemoryBudget {
    limit: usize,
    /// The part of `limit` that is kept for work that a client is waiting on.
    reserve: usize,
    used: AtomicUsize,
    /// The number of callers that are waiting for memory.
    waiting: AtomicUsize,
    /// Wakes a waiting caller when memory is released.
    freed: Notify,
}

/// Bytes of the budget, given back on drop.
pub struct Reservation {
    memory: Arc<MemoryBudget>,
    bytes: usize,
}

impl MemoryBudget {
    /// A budget of `limit` bytes, whose last `reserve` go only to work that a client is waiting on.
    pub fn new(limit: usize, reserve: usize) -> Arc<Self> {
        Arc::new(Self {
            limit,
            reserve,
            used: AtomicUsize::new(0),
            waiting: AtomicUsize::new(0),
            freed: Notify::new(),
        })
    }

    /// Reserves bytes for optional work, such as read-ahead. It never waits or uses the reserve.
    pub fn try_reserve_spare(self: &Arc<Self>, bytes: usize) -> Option<Reservation> {
        self.take(bytes, self.limit - self.reserve)
    }

    /// Reserves bytes, waiting up to `max_wait` for them. The newest waiter is served first. In a
    /// first-come queue, every new request would have to wait behind all the stalled clients.
    pub async fn reserve(
        self: &Arc<Self>,
        bytes: usize,
        max_wait: Duration,
    ) -> Result<Reservation, Overloaded> {
        if let Some(reservation) = self.take(bytes, self.limit) {
            return Ok(reservation);
        }
        let _waiting = WaiterGuard::new(self);
        let wait = async {
            loop {
                let mut freed = pin!(self.freed.notified());
                freed.as_mut().enable();
                if let Some(reservation) = self.take(bytes, self.limit) {
                    return reservation;
                }
                freed.await;
            }
        };
        let reservation = timeout(max_wait, wait).await.map_err(|_| Overloaded);
        // What was freed may be enough for the next waiter too.
        self.freed.notify_last();
        reservation
    }

    /// Whether anyone is waiting for memory. If so, stalled clients should be dropped early.
    pub fn is_short(&self) -> bool {
        self.waiting.load(SeqCst) > 0
    }

    pub fn used(&self) -> usize {
        self.used.load(SeqCst)
    }

    /// Reserves `bytes` if the total in use then stays within `ceiling`.
    fn take(self: &Arc<Self>, bytes: usize, ceiling: usize) -> Option<Reservation> {
        let fits = |used: usize| used.checked_add(bytes).filter(|&total| total <= ceiling);
        self.used.fetch_update(SeqCst, SeqCst, fits).ok()?;
        Some(Reservation { memory: self.clone(), bytes })
    }
}

impl Reservation {
    /// Takes over the bytes of another reservation from the same budget.
    pub fn merge(mut self, mut other: Self) -> Self {
        self.bytes += std::mem::take(&mut other.bytes);
        self
    }

    /// Gives back all but `bytes`.
    pub fn shrink_to(&mut self, bytes: usize) {
        let freed = self.bytes.saturating_sub(bytes);
        self.bytes -= freed;
        self.memory.used.fetch_sub(freed, SeqCst);
        if self.memory.is_short() {
            self.memory.freed.notify_last();
        }
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        self.shrink_to(0);
    }
}

/// Counts a caller as waiting for memory until it is dropped.
struct WaiterGuard<'a>(&'a MemoryBudget);

impl<'a> WaiterGuard<'a> {
    fn new(memory: &'a MemoryBudget) -> Self {
        memory.waiting.fetch_add(1, SeqCst);
        Self(memory)
    }
}

impl Drop for WaiterGuard<'_> {
    fn drop(&mut self) {
        self.0.waiting.fetch_sub(1, SeqCst);
    }
}

#[tokio::test(start_paused = true)]
async fn the_newest_waiter_is_served_and_the_rest_are_refused() {
    let memory = MemoryBudget::new(10, 2);
    assert!(memory.try_reserve_spare(9).is_none());
    let held = memory.reserve(10, Duration::ZERO).await.unwrap();
    let mut waiters = Vec::new();
    for _ in 0..2 {
        let memory = memory.clone();
        waiters.push(tokio::spawn(async move { memory.reserve(10, Duration::from_secs(1)).await }));
        tokio::task::yield_now().await;
    }
    assert!(memory.is_short());
    drop(held);
    let newest = waiters.pop().unwrap().await.unwrap();
    let oldest = waiters.pop().unwrap().await.unwrap();
    assert!(newest.is_ok() && oldest.is_err() && !memory.is_short());
}
