//! How far a long job has got.

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// The progress of a long job. The job updates it, and a progress bar or a reply reads it.
#[derive(Default)]
pub struct ProgressMeter(Mutex<Progress>);

/// The step that a job is at, and how many of that step's bytes are done.
#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = Reading)]
pub struct Progress {
    pub step: String,
    pub done: u64,
    pub total: u64,
}

impl ProgressMeter {
    /// Begins a step of `total` bytes. A total of 0 means that the size is not known.
    pub fn start(&self, step: &str, total: u64) {
        *self.0.lock() = Progress { step: step.into(), done: 0, total };
    }

    /// Counts `bytes` more of the present step as done.
    pub fn advance(&self, bytes: u64) {
        self.0.lock().done += bytes;
    }

    pub fn read(&self) -> Progress {
        self.0.lock().clone()
    }
}
