//! The figures that a run produces.

use std::time::Duration;

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    /// Those that failed too.
    pub requests: u64,
    /// Of bodies that arrived whole.
    pub bytes: u64,
    pub errors: u64,
    pub wrong_bodies: u64,
    pub stalls: u64,
}

/// Percentiles, in milliseconds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

/// A stretch of the run, in seconds from its start, and the requests that ended in it.
#[derive(Clone, Debug, Serialize)]
pub struct Sample {
    pub from: f64,
    pub until: f64,
    #[serde(flatten)]
    pub counts: Counts,
    pub latency_ms: Option<Latency>,
    /// By backend. Empty if the origin did not say in time, and then the next sample has them.
    pub reads: Vec<u64>,
}

/// One kind of error or wrong body.
#[derive(Clone, Debug, Serialize)]
pub struct Problem {
    pub cause: String,
    pub count: u64,
    /// The first to fail in this way.
    pub url: String,
    pub detail: Option<String>,
}

/// The reads that a backend made during the run, for any client.
#[derive(Clone, Debug, Serialize)]
pub struct BackendReads {
    pub id: usize,
    pub role: String,
    pub reads: u64,
    #[serde(skip)]
    pub counter: u64,
}

#[derive(Clone, Default)]
pub struct Totals {
    pub elapsed: Duration,
    pub counts: Counts,
    pub checked_bodies: u64,
    pub stalled: Duration,
    pub latency: Option<Latency>,
    pub startup: Option<Latency>,
    pub problems: Vec<Problem>,
    pub backends: Vec<BackendReads>,
    pub samples: Vec<Sample>,
}
