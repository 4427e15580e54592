//! The result of a run. Its fields are the JSON, and its `Display` is the text.

use serde::Serialize;

use super::injector::InjectedFault;
use super::measurements::{BackendReads, Counts, Latency, Problem, Sample};
use super::mode::Mode;

#[derive(Debug, Serialize)]
pub struct Outcome {
    pub passed: bool,
    /// Why it did not pass.
    pub failures: Vec<String>,
    pub url: String,
    pub mode: Mode,
    pub viewers: usize,
    pub rate: Option<f64>,
    pub batch: Option<usize>,
    pub seed: u64,
    pub seconds: f64,
    #[serde(flatten)]
    pub counts: Counts,
    /// Those found to match the origin's checksums.
    pub checked_bodies: u64,
    pub stalled_seconds: f64,
    pub requests_per_second: f64,
    pub bytes_per_second: f64,
    pub latency_ms: Option<Latency>,
    /// From a viewer's arrival to its first picture.
    pub startup_ms: Option<Latency>,
    pub problems: Vec<Problem>,
    pub backends: Vec<BackendReads>,
    pub faults: Vec<InjectedFault>,
    pub notes: Vec<String>,
    pub samples: Vec<Sample>,
}
