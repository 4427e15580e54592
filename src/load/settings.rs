//! The settings of a load test.

use std::time::Duration;

use reqwest::Url;

use super::fault_rule::FaultRule;
use super::mode::Mode;
use super::schedule::RandomFaults;
use super::thresholds::Thresholds;

/// Everything that shapes a run. `docs/load.md` explains each.
#[derive(Clone, Debug)]
pub struct Settings {
    pub url: Url,
    pub mode: Mode,
    pub viewers: usize,
    pub duration: Duration,
    pub rate: Option<f64>,
    pub batch: Option<usize>,
    pub buffer: Duration,
    pub ramp: Duration,
    pub timeout: Duration,
    pub seed: u64,
    pub faults: Vec<FaultRule>,
    pub random_faults: Option<RandomFaults>,
    /// The origin's token, which only faults need.
    pub token: Option<String>,
    pub thresholds: Thresholds,
}
