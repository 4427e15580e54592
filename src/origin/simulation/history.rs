//! What has happened in an episode.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::model::{Model, Tick, Version};
use super::push_model::PushModel;
use crate::catalog::Epoch;

/// How often each kind of event happened.
pub type EventCounts = BTreeMap<&'static str, u64>;

/// The record of an episode, which its steps and jobs all add to.
#[derive(Default)]
pub struct History {
    pub model: Model,
    pub pushes: PushModel,
    pub counts: EventCounts,
    /// The newest epoch in which a change has been acknowledged.
    pub acknowledged_epoch: Epoch,
    /// Every event with its time, to be printed if the episode fails.
    pub events: Vec<(Instant, String)>,
}

/// A write in progress. Dropping it ends the write in the model, so that a write whose process is
/// killed ends too, unacknowledged.
pub struct WriteAttempt {
    history: Arc<Mutex<History>>,
    title: &'static str,
    start: Tick,
    acknowledged: bool,
}

impl History {
    pub fn count(&mut self, event: &'static str) {
        *self.counts.entry(event).or_default() += 1;
    }

    pub fn note(&mut self, event: String) {
        self.events.push((Instant::now(), event));
    }
}

impl WriteAttempt {
    pub fn new(history: Arc<Mutex<History>>, title: &'static str, version: Version) -> Self {
        let start = history.lock().model.start(title, version);
        Self { history, title, start, acknowledged: false }
    }

    pub fn end(mut self, acknowledged: bool) {
        self.acknowledged = acknowledged;
    }
}

impl Drop for WriteAttempt {
    fn drop(&mut self) {
        let model = &mut self.history.lock().model;
        model.end(self.title, self.start, self.acknowledged);
    }
}
