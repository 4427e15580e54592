//! How far a long job has got.

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// Written by the job, read by whoever draws its progress.
#[derive(Default)]
pub struct ProgressMeter(Mutex<Progress>);

/// A job's present step, in bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
#[schema(as = Reading)]
pub struct Progress {
    pub step: String,
    pub done: u64,
    pub total: u64,
}

impl ProgressMeter {
    pub fn start(&self, step: &str, total: u64) {
        *self.0.lock() = Progress { step: step.into(), done: 0, total };
    }

    pub fn advance(&self, bytes: u64) {
        self.0.lock().done += bytes;
    }

    pub fn read(&self) -> Progress {
        self.0.lock().clone()
    }
}
