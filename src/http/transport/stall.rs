//! Deciding when to give up on a client that has stopped reading.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep, sleep};

use crate::backend::MemoryBudget;

/// How long a client may take no bytes.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// The same while other requests are waiting for memory, some of which this client's response holds.
const STALL_TIMEOUT_WHEN_MEMORY_IS_SHORT: Duration = Duration::from_secs(1);

/// How often a stalled client is checked against whichever timeout applies.
const CHECK_INTERVAL: Duration = Duration::from_millis(500);

/// Times how long writes to a client have been blocked.
#[derive(Default)]
pub struct StallTimer {
    blocked_since: Option<Instant>,
    /// This is left running between stalls, because setting it costs more than letting it fire.
    next_check: Option<Pin<Box<Sleep>>>,
}

impl StallTimer {
    /// Notes that the client has taken some bytes.
    pub fn reset(&mut self) {
        self.blocked_since = None;
    }

    /// Notes that a write is blocked. Ready once the client has been waited for long enough.
    pub fn poll_expired(
        &mut self,
        cx: &mut Context<'_>,
        memory: Option<&MemoryBudget>,
    ) -> Poll<()> {
        let blocked_since = *self.blocked_since.get_or_insert_with(Instant::now);
        let next_check = self.next_check.get_or_insert_with(|| Box::pin(sleep(CHECK_INTERVAL)));
        loop {
            ready!(next_check.as_mut().poll(cx));
            let timeout = if memory.is_some_and(MemoryBudget::is_short) {
                STALL_TIMEOUT_WHEN_MEMORY_IS_SHORT
            } else {
                STALL_TIMEOUT
            };
            if blocked_since.elapsed() >= timeout {
                return Poll::Ready(());
            }
            next_check.as_mut().reset(Instant::now() + CHECK_INTERVAL);
        }
    }
}
