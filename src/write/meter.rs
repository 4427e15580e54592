//! How far a long job has got.

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

/// Written by the job, read by whoever draws its progress.
#[derive(Default)]
pub struct Meter(Mutex<Reading>);

/// A job's present step, in bytes.
#[derive(Clone, Debug, Default, Serialize, Deserialize, utoipa::ToSchema)]
pub struct Reading {
    pub step: String,
    pub done: u64,
    pub total: u64,
}

impl Meter {
    pub fn start(&self, step: &str, total: u64) {
        *self.0.lock() = Reading { step: step.into(), done: 0, total };
    }

    pub fn advance(&self, bytes: u64) {
        self.0.lock().done += bytes;
    }

    pub fn read(&self) -> Reading {
        self.0.lock().clone()
    }
}
