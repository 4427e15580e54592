//! The timer that hyper uses while it waits for a request's head.
//!
//! hyper sets it when the wait starts, and closes the connection when it fires. It ignores the time
//! that hyper asks for, and fires at the connection's own deadline: see [`super::head_wait`].

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use hyper::rt::{Sleep, Timer};

use super::connection::Connection;
use super::head_wait::poll_deadline;

/// The timer of one connection.
pub struct HeadTimer(pub Arc<Connection>);

/// Resolves at the connection's deadline, which moves as requests come.
struct HeadDeadline {
    connection: Arc<Connection>,
    alarm: Pin<Box<tokio::time::Sleep>>,
}

impl Timer for HeadTimer {
    fn sleep(&self, _: Duration) -> Pin<Box<dyn Sleep>> {
        self.0.start_waiting_for_head();
        let alarm = Box::pin(tokio::time::sleep_until(self.0.head_deadline()));
        Box::pin(HeadDeadline { connection: self.0.clone(), alarm })
    }

    fn sleep_until(&self, _: Instant) -> Pin<Box<dyn Sleep>> {
        self.sleep(Duration::ZERO)
    }

    fn reset(&self, _: &mut Pin<Box<dyn Sleep>>, _: Instant) {
        self.0.start_waiting_for_head();
    }
}

impl Sleep for HeadDeadline {}

impl Future for HeadDeadline {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let deadline = self.connection.head_deadline();
        poll_deadline(self.alarm.as_mut(), deadline, cx)
    }
}
