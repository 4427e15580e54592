//! Changing the store, and keeping it as it should be.
//!
//! The order of steps is what keeps data safe. To add: pin, store r+1 copies, then name them in the
//! catalog. To remove: unname, wait out the grace, then delete what is still unnamed and unpinned.
//! A crash in between leaves litter and nothing worse.

mod add;
mod error;
mod live;
mod meter;
mod mover;
mod package;
mod pins;
mod repair;
mod reshape;
mod scrub;
mod session;
#[cfg(test)]
mod simulation;
mod source;
mod sweep;
mod target;
mod upkeep;

use std::sync::Arc;
use std::time::Duration;

use prometheus::IntCounter;
use tokio::sync::{Mutex, Semaphore};

pub use add::Added;
pub use error::Error;
pub use live::{Receipt, Refusal};
pub use meter::{Meter, Reading};
pub use package::Package;
pub use repair::Report;
pub use reshape::{Reshape, Reshaped};
pub use source::{DEFAULT_DATA, MAX_FILES, is_hidden, name_as_text};

use crate::catalog::Catalog;
use crate::read::{Reader, Register};

/// Bytes of pieces that adding and moving may hold at once, so that they leave memory for viewers.
const BULK_BYTES: usize = 32 << 20;

/// Pieces that one job works on at once.
const PARALLEL_PIECES: usize = 16;

/// The write path of one origin.
pub struct Writer {
    pub live: live::Live,
    reader: Arc<Reader>,
    catalog: Arc<Catalog>,
    policy: Policy,
    pins: pins::Pins,
    agenda: upkeep::Agenda,
    bulk: Semaphore,
    /// Each is held for one batch, so that `repair` and the background take turns.
    moving: Mutex<()>,
    sweeping: Mutex<()>,
    reshaping: Mutex<()>,
    copies_written: IntCounter,
    copies_swept: IntCounter,
    copies_checked: IntCounter,
}

/// What operators may tune.
#[derive(Clone, Copy)]
pub struct Policy {
    /// How long a piece that nothing names is kept, for origins that have not heard yet.
    pub grace: Duration,
    /// Bytes a second that the scrubber reads; 0 turns it off.
    pub scrub_rate: u64,
}

impl Writer {
    pub fn new(reader: Arc<Reader>, policy: Policy) -> Arc<Self> {
        let registry = &reader.metrics.registry;
        Arc::new(Self {
            live: live::Live::new(registry),
            catalog: reader.catalog.clone(),
            policy,
            pins: pins::Pins::default(),
            agenda: upkeep::Agenda::default(),
            bulk: Semaphore::new(BULK_BYTES),
            moving: Mutex::default(),
            sweeping: Mutex::default(),
            reshaping: Mutex::default(),
            copies_written: registry.counter("repair_copies", "Copies that the mover has written."),
            copies_swept: registry.counter("swept_copies", "Copies deleted as litter."),
            copies_checked: registry
                .counter("scrubbed_copies", "Copies read by the scrubber or by repair."),
            reader,
        })
    }

    /// Waits for room to hold a piece of `len` bytes.
    async fn bulk_room(&self, len: u32) -> impl Send {
        self.bulk.acquire_many(len).await
    }
}
