//! One simulated client: it makes a request, times it from when it was due, checks the body and
//! tallies the result. It retries nothing.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};

use super::edition::Edition;
use super::failure::Failure;
use super::host::{Body, Host, Reply, Resource};
use super::ledger::{Ledger, Verdict};
use super::programme::Manifest;
use super::tally::Tally;
use crate::manifest::Span;
use crate::manifest::outline::OPEN_END;

/// Timers wake up to this late, which would be charged to the server. So agents aim this early.
const TIMER_SLACK: Duration = Duration::from_millis(2);

/// What the agents of a run share.
pub struct Run {
    /// No request falls due from then on. Those that are due already run their course.
    pub end: Instant,
    pub timeout: Duration,
    pub tally: Tally,
    pub ledger: Option<Ledger>,
}

pub struct Agent {
    pub run: Arc<Run>,
    host: Host,
}

impl Agent {
    pub fn new(host: Host, run: Arc<Run>) -> Self {
        Self { run, host }
    }

    /// Waits for a request to fall due, and gives the time to measure it from. `None`, once the run
    /// is over, if it falls due too late.
    pub async fn wait(&self, due: Instant) -> Option<Instant> {
        if due >= self.run.end {
            sleep_until(self.run.end).await;
            return None;
        }
        if due > Instant::now() + TIMER_SLACK {
            sleep_until(due - TIMER_SLACK).await;
        }
        Some(due.min(Instant::now()))
    }

    /// Whether a segment arrived, and was right.
    pub async fn fetch(&self, resource: &Resource, due: Instant) -> bool {
        self.fetch_joined(resource, self.spans(resource).as_ref().map(|one| &one[..]), due).await
    }

    /// Whether a body that should be these parts of the title arrived, and was right.
    pub async fn fetch_joined(
        &self,
        resource: &Resource,
        parts: Option<&[Span]>,
        due: Instant,
    ) -> bool {
        match self.get(resource, Body::Discard, due).await {
            Some(reply) => self.check(resource, parts, &reply).await,
            None => false,
        }
    }

    pub async fn load(&self, manifest: &Manifest, due: Instant) -> Option<Arc<Edition>> {
        let resource = Resource::from(manifest.url.clone());
        let reply = self.get(&resource, Body::Keep, due).await?;
        // A live manifest may have changed again by the time that its checksum is asked for.
        let parts = self.spans(&resource).filter(|_| !manifest.live);
        if !self.check(&resource, parts.as_ref().map(|one| &one[..]), &reply).await {
            return None;
        }
        let edition = manifest.update(&self.host, &reply).await;
        let unreadable = |error: &anyhow::Error| {
            let failure = Failure::new("the manifest cannot be read").because(format!("{error:#}"));
            self.run.tally.wrong_body(&resource.url, failure);
        };
        edition.inspect_err(unreadable).ok()
    }

    async fn get(&self, resource: &Resource, body: Body, due: Instant) -> Option<Reply> {
        let deadline = due + self.run.timeout;
        let result = if Instant::now() < deadline {
            let reply = timeout_at(deadline, self.host.get(resource, body)).await;
            reply.unwrap_or_else(|_| Err(Failure::new("timed out")))
        } else {
            tokio::task::coop::consume_budget().await;
            let failure = Failure::new("timed out before a connection was free");
            Err(failure.because("lower --rate, or raise --connections"))
        };
        let tally = &self.run.tally;
        tally.request(due.elapsed(), result.as_ref().map_or(0, |reply| reply.digest.size));
        result.map_err(|failure| tally.error(&resource.url, failure)).ok()
    }

    async fn check(&self, resource: &Resource, parts: Option<&[Span]>, reply: &Reply) -> bool {
        let closed = resource.range.as_ref().filter(|range| range.end != OPEN_END);
        let misfit = closed.is_some_and(|range| range.end - range.start != reply.digest.size);
        let verdict = match self.run.ledger.as_ref().zip(parts) {
            Some((ledger, parts)) if !misfit => ledger.check(parts, reply.digest).await,
            _ => Verdict::Unchecked,
        };
        let cause = match verdict {
            _ if misfit => "the body is not as long as its byte range",
            Verdict::Wrong => "the body does not match its checksum",
            Verdict::Unchecked => return true,
            Verdict::Right => {
                self.run.tally.checked();
                return true;
            }
        };
        self.run.tally.wrong_body(&resource.url, Failure::new(cause));
        false
    }

    fn spans(&self, resource: &Resource) -> Option<[Span; 1]> {
        Some([self.run.ledger.as_ref()?.span(resource)?])
    }
}
