//! What all writes to one store share.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::changed_titles::ChangedTitles;
use super::job::JobFailures;
use super::pins::Pins;
use super::target::{self, PiecePlacement};
use crate::catalog::{Catalog, Title, offload};
use crate::read::Reader;

/// Bytes of pieces that adding and moving may hold at once, so that they leave memory for viewers.
const BULK_BYTES: usize = 32 << 20;

/// Pieces that one job works on at once.
pub const PARALLEL_PIECES: usize = 16;

/// The write path of one origin.
pub struct Writer {
    pub catalog: Arc<Catalog>,
    pub pins: Pins,
    pub changed_titles: ChangedTitles,
    pub job_failures: JobFailures,
    bulk: Semaphore,
}

impl Writer {
    pub fn new(reader: &Reader) -> Arc<Self> {
        Arc::new(Self {
            catalog: reader.catalog.clone(),
            pins: Pins::default(),
            changed_titles: ChangedTitles::default(),
            job_failures: JobFailures::new(&reader.metrics.registry),
            bulk: Semaphore::new(BULK_BYTES),
        })
    }

    /// Waits for room to hold a piece of `len` bytes.
    pub async fn reserve_bulk_memory(&self, len: u32) -> impl Send {
        self.bulk.acquire_many(len).await
    }

    /// A title's pieces, each with where the layout wants it.
    pub async fn placements(&self, title: &Arc<Title>) -> Vec<PiecePlacement> {
        let (title, roster) = (title.clone(), self.catalog.peek().roster.clone());
        offload(title.files.len(), move || target::placements(&title, &roster)).await
    }
}
