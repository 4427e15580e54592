//! What the maintenance jobs of one origin share.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use prometheus::{IntCounter, Registry};
use tokio::sync::Mutex;
use tokio::time::Instant;

use crate::catalog::{Catalog, Id, TitleLocks};
use crate::ecbc::BackendSet;
use crate::read::{Reader, RegistryExt};
use crate::write::Writer;

/// The maintenance jobs of one origin. Each job's file adds its methods.
pub struct Maintenance {
    pub(super) reader: Arc<Reader>,
    pub(super) writer: Arc<Writer>,
    pub(super) catalog: Arc<Catalog>,
    pub(super) settings: MaintenanceSettings,
    /// Held while a batch of a title's pieces is moved, so that movers of one title take turns.
    pub moving: TitleLocks,
    /// Titles that the mover could not finish, and will go back to.
    pub(super) unfinished: parking_lot::Mutex<BTreeSet<Id>>,
    /// The backends that the mover has done without since it last looked for one that is back.
    pub(super) missed: parking_lot::Mutex<BackendSet>,
    /// When every backend last refused a healing copy.
    pub(super) last_heal_refusal: parking_lot::Mutex<Option<Instant>>,
    /// Held for a whole sweep, so that only one runs at a time.
    pub(super) sweeping: Mutex<()>,
    /// Set once the origin is about to hand writing over.
    pub(super) is_stopping: AtomicBool,
    /// Held while a reshape changes the roster, but not while it copies pieces.
    pub(super) reshaping: Mutex<()>,
    pub copies_written: IntCounter,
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
    /// How long a backend must be unavailable before its copies are made again elsewhere. `None`
    /// turns that off.
    pub heal_after: Option<Duration>,
    pub indexing: IndexSettings,
}

/// Which titles get an index, and when.
#[derive(Clone, Copy)]
pub struct IndexSettings {
    /// A title with fewer files and segments than this stays in the catalog.
    pub min_items: usize,
    /// How long a title must have stayed the same.
    pub quiet_time: Duration,
}

impl Default for IndexSettings {
    fn default() -> Self {
        Self { min_items: 64, quiet_time: Duration::from_secs(60) }
    }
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
            moving: TitleLocks::default(),
            unfinished: Default::default(),
            missed: Default::default(),
            last_heal_refusal: Default::default(),
            sweeping: Mutex::default(),
            is_stopping: AtomicBool::new(false),
            reshaping: Mutex::default(),
            copies_written: counters.written,
            copies_swept: counters.swept,
            copies_checked: counters.checked,
            reader,
        }
    }
}
