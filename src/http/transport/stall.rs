//! Deciding when to give up on a client that has stopped reading.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep};

use crate::backend::{MemoryBudget, Reservation};

/// How long a client may take no bytes.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// The same while other requests are waiting for memory, some of which this client's response holds.
const STALL_TIMEOUT_WHEN_MEMORY_IS_SHORT: Duration = Duration::from_secs(1);

/// How often a stalled client is checked against whichever timeout applies.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// Times how long writes to a client have been blocked.
pub struct StallTimer {
    blocked_since: Option<Instant>,
    /// This is left running between stalls, because setting it costs more than letting it fire.
    next_check: Option<Pin<Box<Sleep>>>,
    /// The size of the buffer that stays full while the client is stalled.
    buffer_bytes: usize,
    /// That buffer's share of the memory budget, from the first check of a stall to its end.
    reservation: Option<Reservation>,
}

impl StallTimer {
    /// A timer for a client whose stall keeps `buffer_bytes` in memory that nothing else counts.
    pub fn holding(buffer_bytes: usize) -> Self {
        Self { blocked_since: None, next_check: None, buffer_bytes, reservation: None }
    }

    /// Notes that the client has taken some bytes.
    pub fn reset(&mut self) {
        self.blocked_since = None;
        self.reservation = None;
    }

    /// Notes that a write is blocked. Ready once the client has been waited for long enough.
    pub fn poll_expired(
        &mut self,
        cx: &mut Context<'_>,
        memory: Option<&Arc<MemoryBudget>>,
    ) -> Poll<()> {
        let blocked_since = *self.blocked_since.get_or_insert_with(Instant::now);
        loop {
            let next_check = self.next_check.get_or_insert_with(|| Box::pin(sleep(CHECK_INTERVAL)));
            ready!(next_check.as_mut().poll(cx));
            next_check.as_mut().reset(Instant::now() + CHECK_INTERVAL);

            let timeout = match memory {
                Some(memory) if memory.is_short() || !self.reserve_buffer(memory) => {
                    STALL_TIMEOUT_WHEN_MEMORY_IS_SHORT
                }
                _ => STALL_TIMEOUT,
            };
            if blocked_since.elapsed() >= timeout {
                return Poll::Ready(());
            }
        }
    }

    /// Counts the buffer against `memory`, and returns whether there was room for it.
    fn reserve_buffer(&mut self, memory: &Arc<MemoryBudget>) -> bool {
        if self.buffer_bytes > 0 && self.reservation.is_none() {
            self.reservation = memory.try_reserve_spare(self.buffer_bytes);
            return self.reservation.is_some();
        }
        true
    }
}
