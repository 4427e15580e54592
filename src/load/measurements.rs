//! The figures that a run produces.

use std::time::Duration;

use serde::Serialize;

use crate::backend::Fault;

/// How many requests were made, and how many things went wrong.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    /// All requests that ended, including those that failed.
    pub requests: u64,
    /// The bytes of the bodies that arrived whole.
    pub bytes: u64,
    pub errors: u64,
    pub wrong_bodies: u64,
    pub stalls: u64,
}

/// The percentiles of a set of times, in milliseconds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    pub p50: f64,
    pub p99: f64,
    pub p999: f64,
    pub max: f64,
}

/// What the delay of a live stream's viewers is measured from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum DelayReference {
    /// The time of day that the playlist gives to the picture.
    ProgramDateTime,
    /// The end of the viewer's newest manifest.
    LiveEdge,
}

impl DelayReference {
    /// The words that follow a delay in a report.
    pub fn phrase(self) -> &'static str {
        match self {
            Self::ProgramDateTime => "by PROGRAM-DATE-TIME",
            Self::LiveEdge => "from the live edge",
        }
    }
}

/// One interval of the run, and the requests that ended in it. `from` and `until` are in seconds
/// from the start of the run.
#[derive(Clone, Debug, Serialize)]
pub struct Sample {
    pub from: f64,
    pub until: f64,
    #[serde(flatten)]
    pub counts: Counts,
    pub latency_ms: Option<Latency>,
    /// The reads of each backend. It is empty if the origin did not report them in time, and then
    /// the next sample includes them.
    pub reads: Vec<u64>,
}

/// One kind of error or wrong body, and how often it occurred.
#[derive(Clone, Debug, Serialize)]
pub struct Problem {
    pub cause: String,
    pub count: u64,
    /// The URL of the first request that failed in this way.
    pub url: String,
    pub detail: Option<String>,
}

/// The reads that a backend made during the run, for any client.
#[derive(Clone, Debug, Serialize)]
pub struct BackendReads {
    pub id: usize,
    pub role: String,
    /// The reads that it completed.
    pub reads: u64,
    /// The reads that failed, or were so late that another backend answered first.
    pub failed_reads: u64,
    /// The origin's own count of this backend's completed reads, when it was last polled.
    #[serde(skip)]
    pub polled_reads: u64,
    /// The origin's own count of this backend's failed reads, when it was last polled.
    #[serde(skip)]
    pub polled_failed_reads: u64,
}

/// Everything that has been measured in a run.
#[derive(Clone, Default)]
pub struct Totals {
    /// The time from the start of the run to the end of its last sample.
    pub elapsed: Duration,
    pub counts: Counts,
    /// The number of bodies that matched the origin's checksums.
    pub checked_bodies: u64,
    /// The total length of all the viewers' stalls.
    pub stalled: Duration,
    pub latency: Option<Latency>,
    /// The time from a viewer's arrival to the start of its playback.
    pub startup: Option<Latency>,
    /// How far the viewers of a live stream played behind it.
    pub delay: Option<Latency>,
    pub blocking_reloads: u64,
    pub problems: Vec<Problem>,
    pub backends: Vec<BackendReads>,
    pub samples: Vec<Sample>,
}

/// A fault as it really ran. Its times are in seconds from the start of the run.
#[derive(Debug, Serialize)]
pub struct InjectedFault {
    pub backend: usize,
    pub from: f64,
    pub until: f64,
    #[serde(flatten)]
    pub fault: Fault,
}

impl InjectedFault {
    /// The name of the fault's mode, as `--fault` spells it.
    pub fn mode(&self) -> &'static str {
        match self.fault {
            Fault::Down => "down",
            Fault::Hang => "hang",
            Fault::Slow { .. } => "slow",
            Fault::Flaky { .. } => "flaky",
            Fault::Cut => "cut",
            Fault::Corrupt => "corrupt",
        }
    }
}
