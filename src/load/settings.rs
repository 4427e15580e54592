//! The settings of a load test.

use std::time::Duration;

use reqwest::Url;

use super::fault_rule::FaultRule;
use super::mode::Mode;
use super::schedule::RandomFaults;
use super::thresholds::Thresholds;
use crate::backend::client::Protocol;

/// Everything that shapes a run, with the defaults filled in. See also `docs/load.md`.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The manifest to play.
    pub url: Url,
    pub protocol: Protocol,
    pub mode: Mode,
    /// The number of viewers or, in the other modes, of connections.
    pub viewers: usize,
    pub duration: Duration,
    /// Batches a second, over all connections. With `None`, each follows the last without a pause.
    pub rate: Option<f64>,
    /// The number of segments in a window or a scattered set. `None` means the origin's k.
    pub batch: Option<usize>,
    /// How far ahead of playback a viewer fetches.
    pub buffer: Duration,
    /// The time over which the viewers' arrivals are spread.
    pub ramp: Duration,
    /// A request that has not ended this long after it was due is an error.
    pub timeout: Duration,
    /// Determines every random choice, so that a run can be repeated.
    pub seed: u64,
    pub faults: Vec<FaultRule>,
    pub random_faults: Option<RandomFaults>,
    /// Whether to keep emptying the origin's cache during the run.
    pub empty_cache: bool,
    /// The origin's token, which only faults and `empty_cache` need.
    pub token: Option<String>,
    pub thresholds: Thresholds,
}
