//! One simulated client: it makes a request, times it from when it was due, checks the body and
//! tallies the result. It retries nothing.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};

use super::checksums::{BodyCheck, Checksums};
use super::failure::Failure;
use super::host::{BodyHandling, HostClient, Reply, Resource};
use super::manifest_version::ManifestVersion;
use super::presentation::SharedManifest;
use super::recorder::Recorder;
use crate::manifest::Span;
use crate::manifest::outline::OPEN_END;

/// Timers wake up to this late, which would be charged to the server. So agents aim this early.
const TIMER_SLACK: Duration = Duration::from_millis(2);

/// What the agents of a run share.
pub struct RunContext {
    /// No request falls due from then on. Those that are due already run their course.
    pub end: Instant,
    pub timeout: Duration,
    pub recorder: Recorder,
    pub checksums: Option<Checksums>,
}

pub struct Requester {
    pub run: Arc<RunContext>,
    host: HostClient,
}

impl Requester {
    pub fn new(host: HostClient, run: Arc<RunContext>) -> Self {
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
        self.fetch_spans(resource, self.spans(resource).as_ref().map(|one| &one[..]), due).await
    }

    /// Whether a body that should be these parts of the title arrived, and was right.
    pub async fn fetch_spans(
        &self,
        resource: &Resource,
        parts: Option<&[Span]>,
        due: Instant,
    ) -> bool {
        match self.get(resource, BodyHandling::Discard, due).await {
            Some(reply) => self.check(resource, parts, &reply).await,
            None => false,
        }
    }

    pub async fn load(
        &self,
        manifest: &SharedManifest,
        due: Instant,
    ) -> Option<Arc<ManifestVersion>> {
        let resource = Resource::from(manifest.url.clone());
        let reply = self.get(&resource, BodyHandling::Keep, due).await?;
        // A live manifest may have changed again by the time that its checksum is asked for.
        let parts = self.spans(&resource).filter(|_| !manifest.live);
        if !self.check(&resource, parts.as_ref().map(|one| &one[..]), &reply).await {
            return None;
        }
        let version = manifest.update(&self.host, &reply).await;
        let unreadable = |error: &anyhow::Error| {
            let failure =
                Failure::new("the manifest cannot be read").with_detail(format!("{error:#}"));
            self.run.recorder.wrong_body(&resource.url, failure);
        };
        version.inspect_err(unreadable).ok()
    }

    async fn get(&self, resource: &Resource, body: BodyHandling, due: Instant) -> Option<Reply> {
        let deadline = due + self.run.timeout;
        let result = if Instant::now() < deadline {
            let reply = timeout_at(deadline, self.host.get(resource, body)).await;
            reply.unwrap_or_else(|_| Err(Failure::new("timed out")))
        } else {
            tokio::task::coop::consume_budget().await;
            let failure = Failure::new("timed out before a connection was free");
            Err(failure.with_detail("lower --rate, or raise --connections"))
        };
        let recorder = &self.run.recorder;
        recorder.request(due.elapsed(), result.as_ref().map_or(0, |reply| reply.digest.size));
        result.map_err(|failure| recorder.error(&resource.url, failure)).ok()
    }

    async fn check(&self, resource: &Resource, parts: Option<&[Span]>, reply: &Reply) -> bool {
        let closed = resource.range.as_ref().filter(|range| range.end != OPEN_END);
        let misfit = closed.is_some_and(|range| range.end - range.start != reply.digest.size);
        let verdict = match self.run.checksums.as_ref().zip(parts) {
            Some((checksums, parts)) if !misfit => checksums.check(parts, reply.digest).await,
            _ => BodyCheck::Unchecked,
        };
        let cause = match verdict {
            _ if misfit => "the body is not as long as its byte range",
            BodyCheck::Wrong => "the body does not match its checksum",
            BodyCheck::Unchecked => return true,
            BodyCheck::Right => {
                self.run.recorder.checked();
                return true;
            }
        };
        self.run.recorder.wrong_body(&resource.url, Failure::new(cause));
        false
    }

    fn spans(&self, resource: &Resource) -> Option<[Span; 1]> {
        Some([self.run.checksums.as_ref()?.span(resource)?])
    }
}
