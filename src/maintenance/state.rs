//! What the maintenance jobs of one origin share.

use std::sync::Arc;
use std::time::Duration;

use prometheus::{IntCounter, Registry};
use tokio::sync::Mutex;

use crate::catalog::Catalog;
use crate::read::{Reader, RegistryExt};
use crate::write::Writer;

/// The maintenance jobs of one origin. Each job's file adds its methods.
pub struct Maintenance {
    pub(super) reader: Arc<Reader>,
    pub(super) writer: Arc<Writer>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) settings: MaintenanceSettings,
    /// Held while one batch of pieces is moved, so that `repair` and the background mover take turns.
    pub moving: Mutex<()>,
    /// Held for a whole sweep, so that only one runs at a time.
    pub(super) sweeping: Mutex<()>,
    /// Held while a reshape changes the roster, but not while it copies pieces.
    pub(super) reshaping: Mutex<()>,
    pub(super) copies_written: IntCounter,
    pub(super) copies_swept: IntCounter,
    pub(super) copies_checked: IntCounter,
}

/// The settings of the maintenance jobs that an operator can change.
#[derive(Clone, Copy)]
pub struct MaintenanceSettings {
    /// How long an orphan is kept before it is deleted. Other origins may still be serving it from
    /// an older version of the catalog.
    pub grace: Duration,
    /// Bytes a second that the scrubber reads; 0 turns it off.
    pub scrub_rate: u64,
}

/// The metrics of the maintenance jobs.
pub struct CopyCounters {
    written: IntCounter,
    swept: IntCounter,
    checked: IntCounter,
}

impl CopyCounters {
    pub fn new(registry: &Registry) -> Self {
        Self {
            written: registry.counter("repair_copies", "Copies that the mover has written."),
            swept: registry.counter("swept_copies", "Copies deleted as orphans."),
            checked: registry
                .counter("scrubbed_copies", "Copies read by the scrubber or by repair."),
        }
    }
}

impl Maintenance {
    pub fn new(reader: Arc<Reader>, writer: Arc<Writer>, settings: MaintenanceSettings) -> Self {
        let counters = CopyCounters::new(&reader.metrics.registry);
        Self {
            catalog: reader.catalog.clone(),
            writer,
            settings,
            moving: Mutex::default(),
            sweeping: Mutex::default(),
            reshaping: Mutex::default(),
            copies_written: counters.written,
            copies_swept: counters.swept,
            copies_checked: counters.checked,
            reader,
        }
    }
}
