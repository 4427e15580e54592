//! The metrics of the read path. Higher layers add their own metrics to the same registry.

use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{HistogramOpts, HistogramVec, IntCounter, IntCounterVec, Opts, Registry};

use super::events::Kind;

/// Histogram bounds in seconds. They span from a cached playlist to a read that nearly times out.
pub const LATENCY_BUCKETS: [f64; 12] =
    [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 2.5, 10.0];

/// The origin's registry and the read path's metrics. [`Metrics::new`] describes each metric.
pub struct Metrics {
    pub registry: Registry,
    pub cache_hits: IntCounter,
    pub cache_misses: IntCounter,
    pub compressions: IntCounter,
    pub index_reads: IntCounter,
    pub hedges: IntCounter,
    pub failovers: IntCounter,
    pub rebuilds: IntCounter,
    pub ahead_started: IntCounter,
    pub ahead_used: IntCounter,
    pub ahead_wasted: IntCounter,
    read_seconds: HistogramVec,
}

/// Creates a metric and registers it in one step. The methods panic on failure, because names and
/// labels are constants and a failure is a bug.
pub trait RegistryExt {
    fn add<M: Collector + Clone + 'static>(&self, metric: prometheus::Result<M>) -> M;

    fn counter(&self, name: &str, help: &str) -> IntCounter {
        self.add(IntCounter::new(format!("stripecast_{name}_total"), help))
    }

    fn counters(&self, name: &str, help: &str, labels: &[&str]) -> IntCounterVec {
        self.add(IntCounterVec::new(Opts::new(format!("stripecast_{name}_total"), help), labels))
    }

    fn histograms(&self, name: &str, help: &str, labels: &[&str], buckets: &[f64]) -> HistogramVec {
        let options =
            HistogramOpts::new(format!("stripecast_{name}"), help).buckets(buckets.into());
        self.add(HistogramVec::new(options, labels))
    }
}

impl RegistryExt for Registry {
    fn add<M: Collector + Clone + 'static>(&self, metric: prometheus::Result<M>) -> M {
        let metric = metric.expect("the metric's name and labels are valid");
        self.register(Box::new(metric.clone())).expect("the metric is registered once");
        metric
    }
}

impl Metrics {
    /// Makes the series of a backend exist, before any read from it has been counted.
    pub fn start_series_of(&self, backend: usize) {
        self.read_seconds.with_label_values(&[backend.to_string()]);
    }

    pub fn new() -> Self {
        let registry = Registry::new();
        Self {
            cache_hits: registry.counter("cache_hits", "Pieces that clients got from the cache."),
            cache_misses: registry.counter("cache_misses", "Pieces that clients had to wait for."),
            compressions: registry.counter("compressions", "Texts that were compressed with gzip."),
            index_reads: registry.counter("index_reads", "Titles' indexes that were read."),
            hedges: registry.counter("hedges", "Reads raced against one that fell behind."),
            failovers: registry.counter("failovers", "Reads that took over from a failed one."),
            rebuilds: registry.counter("rebuilds", "Pieces that were rebuilt from parity."),
            ahead_started: registry.counter("read_ahead", "Pieces read before a player asked."),
            ahead_used: registry
                .counter("read_ahead_used", "Pieces read ahead that a player then took."),
            ahead_wasted: registry
                .counter("read_ahead_wasted", "Pieces read ahead and evicted unused."),
            read_seconds: registry.histograms(
                "backend_read_seconds",
                "Time to read and check a piece.",
                &["backend"],
                &LATENCY_BUCKETS,
            ),
            registry,
        }
    }

    pub(super) fn count_attempt(&self, kind: Kind) {
        match kind {
            Kind::Hedge => self.hedges.inc(),
            Kind::Failover => self.failovers.inc(),
            Kind::Ahead => self.ahead_started.inc(),
            Kind::Read | Kind::Rebuild | Kind::Cache | Kind::Failed => {}
        }
    }

    pub(super) fn observe_read(&self, backend: usize, took: Duration) {
        self.read_seconds.with_label_values(&[backend.to_string()]).observe(took.as_secs_f64());
    }
}
