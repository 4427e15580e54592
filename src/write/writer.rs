//! What all writes to one store share.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::changed_titles::ChangedTitles;
use super::job::JobFailures;
use super::pins::Pins;
use super::target::Target;
use crate::catalog::{Catalog, Title, offload};
use crate::read::Reader;

/// The most bytes of pieces that adding, moving and repairing may hold in memory at once. The limit
/// leaves memory for viewers.
const BULK_BYTES: usize = 32 << 20;

/// The most pieces that one job works on at once.
pub const PARALLEL_PIECES: usize = 16;

/// The state that all of an origin's writes and background jobs share.
pub struct Writer {
    pub catalog: Arc<Catalog>,
    pub pins: Pins,
    pub changed_titles: ChangedTitles,
    pub job_failures: JobFailures,
    /// Has one permit for each of the [`BULK_BYTES`].
    bulk_memory: Semaphore,
}

impl Writer {
    pub fn new(reader: &Reader) -> Arc<Self> {
        Arc::new(Self {
            catalog: reader.catalog.clone(),
            pins: Pins::default(),
            changed_titles: ChangedTitles::default(),
            job_failures: JobFailures::new(&reader.metrics.registry),
            bulk_memory: Semaphore::new(BULK_BYTES),
        })
    }

    /// Waits until `len` bytes fit in [`BULK_BYTES`], or if they are more, until nothing else is
    /// reserved. The memory stays reserved until the result is dropped.
    pub async fn reserve_bulk_memory(&self, len: u32) -> impl Send {
        self.bulk_memory.acquire_many(len.min(BULK_BYTES as u32)).await
    }

    /// Where a title's pieces are, and where the layout wants them.
    pub async fn target(&self, title: &Arc<Title>) -> Target {
        let title = title.clone();
        let roster = self.catalog.peek().roster.clone();
        offload(title.file_count(), move || Target::new(&title, &roster)).await
    }
}
