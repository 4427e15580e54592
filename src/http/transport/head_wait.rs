//! How long a connection may wait for its next request.
//!
//! hyper has one timeout for that whole wait. A connection that is merely idle deserves far longer
//! than one that has begun a request's head and does not finish it, so the two are timed apart.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::{Instant, Sleep};

/// How long a request's head may take from its first byte. A new connection gets this long for the
/// whole of its first head.
const HEAD_TIMEOUT: Duration = Duration::from_secs(20);

/// How long an idle connection is kept. Load balancers keep theirs for 60 s, and a request fails if
/// it is sent just as the origin closes the connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(120);

/// The same for an encoder's connection. ffmpeg's DASH muxer never opens another after a pause.
const ENCODER_IDLE_TIMEOUT: Duration = Duration::from_secs(3600);

/// The wait for the head of one request.
#[derive(Clone, Copy)]
pub enum HeadWait {
    /// Nothing has come since the last response ended, at this time.
    Idle(Instant),
    /// The head's first byte came, or the connection was accepted, at this time.
    Reading(Instant),
}

impl HeadWait {
    /// Notes that bytes have come from the client.
    pub fn note_bytes(&mut self) {
        if let Self::Idle(_) = self {
            *self = Self::Reading(Instant::now());
        }
    }

    /// When to close the connection if the head has not come whole.
    pub fn deadline(self, is_encoder: bool) -> Instant {
        match self {
            Self::Reading(since) => since + HEAD_TIMEOUT,
            Self::Idle(since) if is_encoder => since + ENCODER_IDLE_TIMEOUT,
            Self::Idle(since) => since + IDLE_TIMEOUT,
        }
    }
}

/// Ready at `deadline`, which may differ from one call to the next. An `alarm` that is too early is
/// left to fire, which costs less than moving it for each request.
pub fn poll_deadline(
    mut alarm: Pin<&mut Sleep>,
    deadline: Instant,
    cx: &mut Context<'_>,
) -> Poll<()> {
    if alarm.deadline() > deadline {
        alarm.as_mut().reset(deadline);
    }
    loop {
        ready!(alarm.as_mut().poll(cx));
        if alarm.deadline() >= deadline {
            return Poll::Ready(());
        }
        alarm.as_mut().reset(deadline);
    }
}
