//! Makes the requests of one simulated client: it times each one, checks its body and records the
//! result. Nothing is retried.
//!
//! Latency is measured from when a request was due, not from when it was sent. A server that stops
//! answering is therefore charged for the requests that had to wait.

use std::slice;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until, timeout_at};

use super::checksums::{BodyCheck, Checksums};
use super::failure::Failure;
use super::host::{BodyHandling, HostClient, Reply, Resource};
use super::manifest_version::{ManifestVersion, Position};
use super::presentation::SharedManifest;
use super::recorder::Recorder;
use crate::manifest::Span;
use crate::manifest::outline::OPEN_END;

/// How early a requester wakes for its next request. Timers fire up to this late, and that delay
/// would otherwise count as the server's latency.
const TIMER_SLACK: Duration = Duration::from_millis(2);

/// A server may hold a blocking reload for this many target durations (rfc8216bis §6.2.5.2).
const MAX_HOLD_SEGMENTS: u32 = 3;

/// What all the requesters of a run share.
pub struct RunContext {
    /// No request becomes due after this time. Requests that are already due may finish.
    pub end: Instant,
    /// How long after it is due a request may take.
    pub timeout: Duration,
    pub recorder: Recorder,
    /// `None` if the server is not a stripecast origin.
    pub checksums: Option<Checksums>,
}

/// One simulated client's means of making measured requests.
pub struct Requester {
    pub run: Arc<RunContext>,
    host: HostClient,
}

impl Requester {
    pub fn new(host: HostClient, run: Arc<RunContext>) -> Self {
        Self { run, host }
    }

    /// Sleeps until a request is due, and returns the time from which to measure its latency.
    /// If the run ends first, this sleeps until the end and returns `None`.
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

    /// Fetches a segment. Returns whether it arrived, and was not found to be wrong.
    pub async fn fetch(&self, resource: &Resource, due: Instant) -> bool {
        let span = self.span_of(resource);
        self.fetch_spans(resource, span.as_ref().map(slice::from_ref), due).await
    }

    /// Fetches a body that should consist of these spans of the title's files, in order. Returns
    /// whether it arrived, and was not found to be wrong.
    pub async fn fetch_spans(
        &self,
        resource: &Resource,
        spans: Option<&[Span]>,
        due: Instant,
    ) -> bool {
        match self.get(resource, BodyHandling::Discard, due).await {
            Some(reply) => self.check_body(resource, spans, &reply).await,
            None => false,
        }
    }

    /// Fetches a manifest, and returns its current version. `None` if that failed.
    pub async fn load(
        &self,
        manifest: &SharedManifest,
        due: Instant,
    ) -> Option<Arc<ManifestVersion>> {
        let resource = Resource::from(manifest.url.clone());
        let reply = self.get(&resource, BodyHandling::Keep, due).await?;

        // A live manifest is not checked, since it may change before its checksum is fetched.
        let span = if manifest.live { None } else { self.span_of(&resource) };
        if !self.check_body(&resource, span.as_ref().map(slice::from_ref), &reply).await {
            return None;
        }

        self.read_version(manifest, &reply).await
    }

    /// Makes a blocking reload, which the server holds until the playlist lists the part at `next`.
    /// `None` if that failed, or if the run ended first.
    pub async fn load_when_listed(
        &self,
        manifest: &SharedManifest,
        next: Position,
        due: Instant,
    ) -> Option<Arc<ManifestVersion>> {
        let mut url = manifest.url.clone();
        url.query_pairs_mut()
            .append_pair("_HLS_msn", &next.segment.to_string())
            .append_pair("_HLS_part", &next.part.to_string());
        let resource = Resource::from(url);

        let longest_hold = manifest.latest().segment_duration * MAX_HOLD_SEGMENTS;
        let deadline = due + longest_hold + self.run.timeout;
        let request = self.host.get(&resource, BodyHandling::Keep);
        let result = match timeout_at(deadline.min(self.run.end), request).await {
            Ok(result) => result,
            Err(_) if self.run.end < deadline => return None,
            Err(_) => Err(Failure::new("timed out")),
        };

        let recorder = &self.run.recorder;
        recorder.blocking_reload(result.as_ref().map_or(0, |reply| reply.digest.size));
        match result {
            Ok(reply) => self.read_version(manifest, &reply).await,
            Err(failure) => {
                recorder.error(&resource.url, failure);
                None
            }
        }
    }

    /// The version of a manifest that a reply holds. One that cannot be read is a wrong body.
    async fn read_version(
        &self,
        manifest: &SharedManifest,
        reply: &Reply,
    ) -> Option<Arc<ManifestVersion>> {
        match manifest.update(&self.host, reply).await {
            Ok(version) => Some(version),
            Err(error) => {
                let failure =
                    Failure::new("the manifest cannot be read").with_detail(format!("{error:#}"));
                self.run.recorder.wrong_body(&manifest.url, failure);
                None
            }
        }
    }

    /// Makes one request, and records its latency and any error.
    async fn get(&self, resource: &Resource, body: BodyHandling, due: Instant) -> Option<Reply> {
        let deadline = due + self.run.timeout;
        let result = if Instant::now() < deadline {
            let reply = timeout_at(deadline, self.host.get(resource, body)).await;
            reply.unwrap_or_else(|_| Err(Failure::new("timed out")))
        } else {
            // This branch does no I/O, so a backlog of such requests must yield to other tasks.
            tokio::task::coop::consume_budget().await;
            let failure = Failure::new("timed out before a connection was free");
            Err(failure.with_detail("lower --rate, or raise --connections"))
        };

        let recorder = &self.run.recorder;
        match result {
            Ok(reply) => {
                recorder.request(due.elapsed(), reply.digest.size);
                Some(reply)
            }
            Err(failure) => {
                recorder.request(due.elapsed(), 0);
                recorder.error(&resource.url, failure);
                None
            }
        }
    }

    /// Checks a body's length and checksum, as far as they are known, and records the result.
    /// Returns false if the body is wrong.
    async fn check_body(&self, resource: &Resource, spans: Option<&[Span]>, reply: &Reply) -> bool {
        let recorder = &self.run.recorder;
        if let Some(range) = &resource.range
            && range.end != OPEN_END
            && range.end - range.start != reply.digest.size
        {
            let failure = Failure::new("the body is not as long as its byte range");
            recorder.wrong_body(&resource.url, failure);
            return false;
        }

        let (Some(checksums), Some(spans)) = (&self.run.checksums, spans) else {
            return true;
        };
        match checksums.check(spans, reply.digest).await {
            BodyCheck::Unchecked => true,
            BodyCheck::Right => {
                recorder.checked();
                true
            }
            BodyCheck::Wrong => {
                let failure = Failure::new("the body does not match its checksum");
                recorder.wrong_body(&resource.url, failure);
                false
            }
        }
    }

    /// The part of the title that a resource names. `None` if there are no checksums for it.
    fn span_of(&self, resource: &Resource) -> Option<Span> {
        self.run.checksums.as_ref()?.span(resource)
    }
}
