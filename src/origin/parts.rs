//! The parts of an origin, put together over an open catalog.

use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus::Registry;
use tokio::time::timeout;

use super::viewers::Viewers;
use crate::catalog::{self, Catalog, Role};
use crate::ingest::{Clock, Ingest, RefusalLog};
use crate::maintenance::{CopyCounters, Maintenance, MaintenanceSettings};
use crate::play::Playlists;
use crate::read::{Metrics, Reader};
use crate::write::{JobFailures, Writer};

/// How long a writer that resigns waits for its sweep to end.
const SWEEP_END_TIMEOUT: Duration = Duration::from_secs(2);

/// What an operator may tune in an origin.
#[derive(Clone, Copy)]
pub struct Settings {
    /// The size of the cache. 0 turns off both the cache and read-ahead.
    pub cache_bytes: usize,
    pub maintenance: MaintenanceSettings,
    /// The clock that live ingest goes by.
    pub clock: Clock,
}

/// An open store, with everything that reads it, writes it and looks after it.
pub struct Origin {
    pub catalog: Arc<Catalog>,
    pub reader: Arc<Reader>,
    pub writer: Arc<Writer>,
    pub ingest: Arc<Ingest>,
    pub playlists: Playlists,
    pub maintenance: Maintenance,
    pub viewers: Viewers,
}

impl Origin {
    /// Puts an origin together. It serves and takes changes at once, but does nothing of its own
    /// accord until [`Self::run_jobs`] is called.
    pub fn new(catalog: Arc<Catalog>, settings: Settings) -> Arc<Self> {
        let reader = Reader::new(catalog.clone(), settings.cache_bytes);
        let writer = Writer::new(&reader);
        let ingest = Arc::new(Ingest::new(reader.clone(), writer.clone(), settings.clock));
        let playlists = Playlists::new(reader.clone(), ingest.clone());
        let maintenance = Maintenance::new(reader.clone(), writer.clone(), settings.maintenance);
        let viewers = Viewers::new(Instant::now());
        Arc::new(Self { catalog, reader, writer, ingest, playlists, maintenance, viewers })
    }

    /// The counters that an origin has, all at 0, to be shown until there is one.
    pub fn metrics_at_zero() -> Registry {
        let registry = Metrics::new().registry;
        JobFailures::new(&registry);
        RefusalLog::new(&registry);
        CopyCounters::new(&registry);
        registry
    }

    /// Follows the catalog, probes the backends, stands by and runs the writer's jobs, for ever.
    pub async fn run_jobs(self: Arc<Self>) {
        tokio::join!(
            self.catalog.follow(),
            self.catalog.stand_by(),
            self.reader.clone().probe(),
            self.check_buckets(),
            self.run_writer_jobs()
        );
    }

    /// Runs the jobs that change the store, whenever this origin is the writer.
    pub async fn run_writer_jobs(&self) {
        loop {
            self.catalog.wait_for_role(|role| role == Role::Writer).await;
            let jobs =
                async { tokio::join!(self.ingest.run_timers(), self.maintenance.run_jobs()) };
            tokio::select! {
                biased;
                () = self.catalog.wait_for_role(|role| role != Role::Writer) => {}
                _ = jobs => {}
            }
        }
    }

    /// Hands writing over to a standby, if this origin is one of a group.
    pub async fn resign(&self) -> Result<(), catalog::Error> {
        // If deletes are still in flight after this, the next writer has to wait them out.
        let _ = timeout(SWEEP_END_TIMEOUT, self.maintenance.stop_sweeping()).await;
        self.catalog.resign().await
    }
}
