//! The result of a run.

use serde::Serialize;

use super::measurements::{
    BackendReads, Counts, DelayReference, InjectedFault, Latency, Problem, Sample,
};
use super::mode::Mode;
use super::read_totals::ReadTotals;

/// What was run, what was measured and whether it passed. `--json` prints these fields.
#[derive(Debug, Serialize)]
pub struct Outcome {
    pub passed: bool,
    /// The reasons why it did not pass, one sentence each.
    pub failures: Vec<String>,
    /// The manifest that was played, without its password or query.
    pub url: String,
    pub mode: Mode,
    pub viewers: usize,
    pub rate: Option<f64>,
    pub batch: Option<usize>,
    pub seed: u64,
    /// How long the run really took.
    pub seconds: f64,
    #[serde(flatten)]
    pub counts: Counts,
    /// The number of bodies that matched the origin's checksums.
    pub checked_bodies: u64,
    /// The total length of all the viewers' stalls.
    pub stalled_seconds: f64,
    pub requests_per_second: f64,
    pub bytes_per_second: f64,
    /// `None` if no request ended.
    pub latency_ms: Option<Latency>,
    /// The time from a viewer's arrival to the start of its playback.
    pub startup_ms: Option<Latency>,
    /// How far the viewers played behind a live stream. `None` on demand, and in the other modes.
    pub behind_ms: Option<Latency>,
    /// What `behind_ms` is measured from.
    pub behind_from: Option<DelayReference>,
    /// The requests that asked the server to wait for a part. They are not in `latency_ms`.
    pub blocking_reloads: u64,
    pub problems: Vec<Problem>,
    /// `None` if the server is not a stripecast origin.
    pub backend_reads: Option<ReadTotals>,
    pub backends: Vec<BackendReads>,
    pub faults: Vec<InjectedFault>,
    /// The reasons why the verdict says little about the faults, each with its remedy.
    pub warnings: Vec<String>,
    /// Messages about what the run did not test.
    pub notes: Vec<String>,
    pub samples: Vec<Sample>,
}
