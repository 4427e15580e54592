//! What happened in a run, in all and sample by sample. Its size does not grow with the requests.

use std::mem;
use std::time::Duration;

use hdrhistogram::Histogram;
use parking_lot::Mutex;
use reqwest::Url;
use tokio::time::Instant;

use super::failure::Failure;
use super::measurements::{BackendReads, Counts, Latency, Problem, Sample, Totals};
use super::playback::Stall;
use super::redact;
use crate::api::BackendInfo;
use crate::manifest::excerpt;

/// Failures of further kinds are counted, but not described.
const MAX_PROBLEMS: usize = 20;

pub struct Recorder {
    start: Instant,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    totals: Totals,
    latency: DurationHistogram,
    startup: DurationHistogram,
    /// Of the sample that is still open.
    recent: Counts,
    recent_latency: DurationHistogram,
}

/// Microseconds, to three figures.
struct DurationHistogram(Histogram<u64>);

impl Recorder {
    pub fn new(start: Instant, backends: &[BackendInfo]) -> Self {
        let mut state = State::default();
        for backend in backends {
            let (id, role) = (backend.id, excerpt(&backend.role));
            state.totals.backends.push(BackendReads { id, role, reads: 0, counter: backend.reads });
        }
        Self { start, state: Mutex::new(state) }
    }

    pub fn request(&self, took: Duration, bytes: u64) {
        let mut state = self.state.lock();
        state.latency.record(took);
        state.recent_latency.record(took);
        state.count(|counts| {
            counts.requests += 1;
            counts.bytes += bytes;
        });
    }

    pub fn checked(&self) {
        self.state.lock().totals.checked_bodies += 1;
    }

    pub fn error(&self, url: &Url, failure: Failure) {
        let mut state = self.state.lock();
        state.count(|counts| counts.errors += 1);
        state.describe(url, failure);
    }

    pub fn wrong_body(&self, url: &Url, failure: Failure) {
        let mut state = self.state.lock();
        state.count(|counts| counts.wrong_bodies += 1);
        state.describe(url, failure);
    }

    pub fn startup(&self, took: Duration) {
        self.state.lock().startup.record(took);
    }

    /// A viewer learns of a stall when its request ends, so the stall may belong to a past sample.
    pub fn stall(&self, stall: &Stall) {
        let State { totals, recent, .. } = &mut *self.state.lock();
        totals.stalled += stall.length;
        if stall.is_new {
            let since = (stall.since - self.start).as_secs_f64();
            let place = totals.samples.partition_point(|sample| sample.until < since);
            totals.samples.get_mut(place).map_or(recent, |sample| &mut sample.counts).stalls += 1;
            totals.counts.stalls += 1;
        }
    }

    /// Ends the open sample.
    pub fn close(&self, now: Instant) {
        let State { totals, recent, recent_latency, .. } = &mut *self.state.lock();
        let from = mem::replace(&mut totals.elapsed, now - self.start);
        totals.samples.push(Sample {
            from: from.as_secs_f64(),
            until: totals.elapsed.as_secs_f64(),
            counts: mem::take(recent),
            latency_ms: recent_latency.percentiles(),
            reads: Vec::new(),
        });
        recent_latency.0.reset();
    }

    /// Credits the last sample with the reads since the origin was last asked.
    pub fn reads(&self, now: &[BackendInfo]) {
        let Totals { backends, samples, .. } = &mut self.state.lock().totals;
        let advance = |backend: &mut BackendReads| {
            let current = now.iter().find(|current| current.id == backend.id);
            let counter = current.map_or(backend.counter, |current| current.reads);
            // An origin that has restarted counts from 0 again.
            let more = counter.checked_sub(backend.counter).unwrap_or(counter);
            (backend.counter, backend.reads) = (counter, backend.reads.saturating_add(more));
            more
        };
        if let Some(sample) = samples.last_mut() {
            sample.reads = backends.iter_mut().map(advance).collect();
        }
    }

    pub fn counts(&self) -> Counts {
        self.state.lock().totals.counts
    }

    pub fn totals(&self) -> Totals {
        let state = self.state.lock();
        Totals {
            latency: state.latency.percentiles(),
            startup: state.startup.percentiles(),
            ..state.totals.clone()
        }
    }
}

impl State {
    fn count(&mut self, change: impl Fn(&mut Counts)) {
        change(&mut self.totals.counts);
        change(&mut self.recent);
    }

    fn describe(&mut self, url: &Url, Failure { cause, detail }: Failure) {
        let problems = &mut self.totals.problems;
        if let Some(known) = problems.iter_mut().find(|known| known.cause == cause) {
            known.count += 1;
        } else if problems.len() < MAX_PROBLEMS {
            problems.push(Problem { cause, count: 1, url: redact::display_url(url), detail });
        }
    }
}

impl DurationHistogram {
    fn record(&mut self, time: Duration) {
        self.0.saturating_record(time.as_micros() as u64);
    }

    fn percentiles(&self) -> Option<Latency> {
        let at = |quantile| self.0.value_at_quantile(quantile) as f64 / 1000.0;
        (!self.0.is_empty()).then(|| Latency {
            p50: at(0.5),
            p99: at(0.99),
            p999: at(0.999),
            max: at(1.0),
        })
    }
}

impl Default for DurationHistogram {
    fn default() -> Self {
        let longest = super::units::MAX_DURATION.as_micros() as u64;
        Self(Histogram::new_with_max(longest, 3).expect("the bounds are valid"))
    }
}
