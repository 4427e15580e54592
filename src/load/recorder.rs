//! Records what happens in a run, both in total and sample by sample. The memory that it uses does
//! not grow with the number of requests.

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

/// The most kinds of failure that are described. Failures of further kinds are only counted.
const MAX_PROBLEMS: usize = 20;

/// The significant figures to which times are recorded.
const HISTOGRAM_PRECISION: u8 = 3;

/// Collects the measurements of all the requesters in a run.
pub struct Recorder {
    start: Instant,
    state: Mutex<State>,
}

/// What a [`Recorder`] has collected so far.
#[derive(Default)]
struct State {
    /// Its percentiles are left empty. [`Recorder::totals`] computes them from the histograms.
    totals: Totals,
    latency: DurationHistogram,
    startup: DurationHistogram,
    delay: DurationHistogram,
    /// The counts of the current sample, which has not ended yet.
    sample_counts: Counts,
    /// The latencies of the current sample.
    sample_latency: DurationHistogram,
}

/// A histogram of times, in microseconds.
struct DurationHistogram(Histogram<u64>);

impl Recorder {
    /// `backends` gives the read counts from which the run's own reads are measured.
    pub fn new(start: Instant, backends: &[BackendInfo]) -> Self {
        let mut state = State::default();
        for backend in backends {
            state.totals.backends.push(BackendReads {
                id: backend.id,
                role: excerpt(&backend.role),
                reads: 0,
                failed_reads: 0,
                polled_reads: backend.reads,
                polled_failed_reads: backend.errors,
            });
        }
        Self { start, state: Mutex::new(state) }
    }

    /// Records a request that has ended, with or without success.
    pub fn request(&self, latency: Duration, bytes: u64) {
        let mut state = self.state.lock();
        state.latency.record(latency);
        state.sample_latency.record(latency);
        state.count(|counts| {
            counts.requests += 1;
            counts.bytes += bytes;
        });
    }

    /// Records a blocking reload that has ended. It has no latency, since the server is meant to
    /// hold it.
    pub fn blocking_reload(&self, bytes: u64) {
        let mut state = self.state.lock();
        state.totals.blocking_reloads += 1;
        state.count(|counts| {
            counts.requests += 1;
            counts.bytes += bytes;
        });
    }

    /// Records how far behind a live stream a viewer is playing.
    pub fn delay(&self, delay: Duration) {
        self.state.lock().delay.record(delay);
    }

    /// Records a body that matched its checksum.
    pub fn checked(&self) {
        self.state.lock().totals.checked_bodies += 1;
    }

    /// Records why a request failed.
    pub fn error(&self, url: &Url, failure: Failure) {
        let mut state = self.state.lock();
        state.count(|counts| counts.errors += 1);
        state.add_problem(url, failure);
    }

    /// Records a body that arrived whole, but is not what it should be.
    pub fn wrong_body(&self, url: &Url, failure: Failure) {
        let mut state = self.state.lock();
        state.count(|counts| counts.wrong_bodies += 1);
        state.add_problem(url, failure);
    }

    /// Records how long a viewer waited for playback to start.
    pub fn startup(&self, wait: Duration) {
        self.state.lock().startup.record(wait);
    }

    /// Records time for which a viewer's playback stood still.
    pub fn stall(&self, stall: &Stall) {
        let State { totals, sample_counts, .. } = &mut *self.state.lock();
        totals.stalled += stall.length;
        if !stall.is_new {
            return;
        }
        totals.counts.stalls += 1;

        // A viewer notices a stall only when its request ends, so the stall may have begun in a
        // sample that has already ended.
        let began = (stall.since - self.start).as_secs_f64();
        let index = totals.samples.partition_point(|sample| sample.until < began);
        match totals.samples.get_mut(index) {
            Some(past_sample) => past_sample.counts.stalls += 1,
            None => sample_counts.stalls += 1,
        }
    }

    /// Ends the current sample, and starts the next.
    pub fn end_sample(&self, now: Instant) {
        let State { totals, sample_counts, sample_latency, .. } = &mut *self.state.lock();
        let from = totals.elapsed;
        totals.elapsed = now - self.start;

        totals.samples.push(Sample {
            from: from.as_secs_f64(),
            until: totals.elapsed.as_secs_f64(),
            counts: mem::take(sample_counts),
            latency_ms: sample_latency.percentiles(),
            reads: Vec::new(),
        });
        sample_latency.0.reset();
    }

    /// Adds the reads that backends have made since the last poll to the sample that ended last.
    pub fn backend_reads(&self, polled: &[BackendInfo]) {
        let Totals { backends, samples, .. } = &mut self.state.lock().totals;
        let Some(sample) = samples.last_mut() else {
            return;
        };

        sample.reads.clear();
        for backend in backends {
            let Some(info) = polled.iter().find(|info| info.id == backend.id) else {
                sample.reads.push(0);
                continue;
            };
            let new_reads = counter_growth(backend.polled_reads, info.reads);
            let new_failures = counter_growth(backend.polled_failed_reads, info.errors);

            backend.polled_reads = info.reads;
            backend.polled_failed_reads = info.errors;
            backend.reads = backend.reads.saturating_add(new_reads);
            backend.failed_reads = backend.failed_reads.saturating_add(new_failures);
            sample.reads.push(new_reads);
        }
    }

    /// The counts of the whole run so far.
    pub fn counts(&self) -> Counts {
        self.state.lock().totals.counts
    }

    pub fn totals(&self) -> Totals {
        let state = self.state.lock();
        Totals {
            latency: state.latency.percentiles(),
            startup: state.startup.percentiles(),
            delay: state.delay.percentiles(),
            ..state.totals.clone()
        }
    }
}

/// How much one of the origin's counters has grown. A counter that has fallen means that the
/// origin restarted, and counts from 0 again.
fn counter_growth(before: u64, now: u64) -> u64 {
    now.checked_sub(before).unwrap_or(now)
}

impl State {
    /// Applies a change to the counts of both the whole run and the current sample.
    fn count(&mut self, change: impl Fn(&mut Counts)) {
        change(&mut self.totals.counts);
        change(&mut self.sample_counts);
    }

    fn add_problem(&mut self, url: &Url, failure: Failure) {
        let Failure { cause, detail } = failure;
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

    /// `None` if nothing has been recorded.
    fn percentiles(&self) -> Option<Latency> {
        if self.0.is_empty() {
            return None;
        }
        let millis_at = |quantile| self.0.value_at_quantile(quantile) as f64 / 1000.0;
        Some(Latency {
            p50: millis_at(0.5),
            p99: millis_at(0.99),
            p999: millis_at(0.999),
            max: millis_at(1.0),
        })
    }
}

impl Default for DurationHistogram {
    fn default() -> Self {
        let longest = super::units::MAX_DURATION.as_micros() as u64;
        Self(Histogram::new_with_max(longest, HISTOGRAM_PRECISION).expect("the bounds are valid"))
    }
}
