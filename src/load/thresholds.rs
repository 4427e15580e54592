//! What a run must achieve to pass.

use std::time::Duration;

use super::outcome::Outcome;
use super::units;

/// The limits that a run must keep. The default allows no error, wrong body or stall.
#[derive(Clone, Debug, Default)]
pub struct Thresholds {
    pub max_errors: u64,
    pub max_wrong_bodies: u64,
    pub max_stalls: u64,
    pub max_p50: Option<Duration>,
    pub max_p99: Option<Duration>,
    pub max_p999: Option<Duration>,
    pub max_latency: Option<Duration>,
    /// In requests a second.
    pub min_rate: Option<f64>,
    /// In bytes a second.
    pub min_throughput: Option<u64>,
}

impl Thresholds {
    /// A sentence for each threshold that the run missed.
    pub(super) fn missed(&self, outcome: &Outcome) -> Vec<String> {
        let Some(latency) = outcome.latency_ms else {
            return vec!["no request ended; raise --duration".into()];
        };

        let mut missed = Vec::new();
        let mut miss = |what: &str, value: String, side: &str, limit: String| {
            missed.push(format!("{what}: {value}, {side} the limit of {limit}"));
        };

        for (what, count, limit) in [
            ("errors", outcome.counts.errors, self.max_errors),
            ("wrong bodies", outcome.counts.wrong_bodies, self.max_wrong_bodies),
            ("stalls", outcome.counts.stalls, self.max_stalls),
        ] {
            if count > limit {
                miss(what, units::count(count), "over", units::count(limit));
            }
        }

        for (what, millis, limit) in [
            ("p50", latency.p50, self.max_p50),
            ("p99", latency.p99, self.max_p99),
            ("p99.9", latency.p999, self.max_p999),
            ("slowest request", latency.max, self.max_latency),
        ] {
            let Some(limit) = limit else {
                continue;
            };
            let limit_millis = limit.as_secs_f64() * 1000.0;
            if millis > limit_millis {
                miss(what, units::millis(millis), "over", units::millis(limit_millis));
            }
        }

        let rate = outcome.requests_per_second;
        if let Some(limit) = self.min_rate
            && rate < limit
        {
            miss("requests a second", units::figures(rate), "under", units::figures(limit));
        }

        let throughput = outcome.bytes_per_second;
        if let Some(limit) = self.min_throughput
            && throughput < limit as f64
        {
            miss("bytes a second", units::bytes(throughput), "under", units::bytes(limit as f64));
        }
        missed
    }
}
