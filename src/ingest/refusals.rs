//! The record of uploads that were refused.

use std::collections::VecDeque;

use parking_lot::Mutex;
use prometheus::{IntCounterVec, Registry};
use serde::Serialize;

use crate::read::RegistryExt;

/// How many refusals are kept for the console.
const MAX_REFUSALS: usize = 50;

/// How many characters are kept of a refusal's title, of its path and of its detail.
const MAX_FIELD_CHARS: usize = 400;

/// The most refusals that are logged in one second. Anyone can cause one, so they must not fill a disk.
const MAX_WARNINGS_A_SECOND: usize = 10;

/// The values of the `cause` label. Each is exported from the start, so that an alert on the
/// counter's increase sees the first refusal.
const CAUSES: [&str; 5] = ["access", "size", "invalid", "store", "held"];

/// An upload that was refused. ffmpeg ignores replies, so this may be the only sign of it.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct Refusal {
    /// Seconds since 1970.
    pub time: u64,
    pub title: String,
    pub path: String,
    pub status: u16,
    pub detail: String,
}

/// The latest refusals, and a count of all of them.
pub struct RefusalLog {
    /// Newest first.
    latest: Mutex<VecDeque<Refusal>>,
    count_by_cause: IntCounterVec,
}

impl RefusalLog {
    pub fn new(registry: &Registry) -> Self {
        let count_by_cause =
            registry.counters("ingest_refused", "Pushed requests that were refused.", &["cause"]);
        for cause in CAUSES {
            count_by_cause.with_label_values(&[cause]);
        }
        Self { latest: Mutex::default(), count_by_cause }
    }

    /// Logs a refusal, counts it under the metric label `cause`, and keeps it for the console.
    pub fn record(&self, refusal: Refusal, cause: &str) {
        self.count_by_cause.with_label_values(&[cause]).inc();

        let Refusal { time, title, path, detail, .. } = &refusal;
        let mut latest = self.latest.lock();
        if latest.get(MAX_WARNINGS_A_SECOND - 1).is_none_or(|earlier| earlier.time != *time) {
            tracing::warn!("refused an upload of {path:?} to {title:?}: {detail}");
        }
        latest.truncate(MAX_REFUSALS - 1);
        latest.push_front(refusal);
    }

    /// The refusals that are kept, newest first.
    pub fn latest(&self) -> Vec<Refusal> {
        self.latest.lock().iter().cloned().collect()
    }
}

/// As much of `text` as a field of a [`Refusal`] may hold.
pub fn shorten(text: &str) -> String {
    text.chars().take(MAX_FIELD_CHARS).collect()
}
