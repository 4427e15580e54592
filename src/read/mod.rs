//! Getting verified bytes out of the store, whatever the backends do.
//!
//! Every response is a list of [`Part`]s. [`Reader::stream`] reads them in parallel and yields them
//! in order; each piece comes from the cache, or from a race among its holders.

mod ahead;
mod budget;
mod cache;
mod damage;
mod events;
mod lanes;
mod metrics;
mod part;
mod payload;
mod plan;
mod probe;
mod race;
mod stream;

use std::sync::Arc;

pub use damage::Damage;
pub use events::{Event, Watcher};
pub use metrics::{LATENCY_BUCKETS, RegistryExt};
pub use part::{BatchPosition, Part, Parts};
pub use payload::Chunk;
pub use plan::{ReadPlan, Unplannable};
pub use stream::Content;

use crate::backend::{self, MemoryBudget, Overloaded};
use crate::catalog::Catalog;

/// Memory for reads and uploads in flight, on top of the cache.
const WORKING_BYTES: usize = 128 << 20;

/// The part of it that reading ahead of a client may not take.
const RESERVED_BYTES: usize = 32 << 20;

/// The read path of one origin.
pub struct Reader {
    pub catalog: Arc<Catalog>,
    pub memory: Arc<MemoryBudget>,
    pub damage: Damage,
    pub events: events::Events,
    pub metrics: metrics::Metrics,
    cache: Option<cache::Cache>,
    hedges: budget::Budget,
}

/// Why a piece could not be read.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "no backend can supply this at the moment ({}); try again when one is back",
        .0.iter().map(|(id, error)| format!("backend {id}: {}", error.kind())).collect::<Vec<_>>().join(", ")
    )]
    Unavailable(Vec<(usize, backend::Error)>),
    #[error(transparent)]
    Overloaded(#[from] Overloaded),
}

impl Reader {
    /// A `cache_bytes` of 0 turns off both the cache and read-ahead.
    pub fn new(catalog: Arc<Catalog>, cache_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            catalog,
            memory: MemoryBudget::new(cache_bytes.saturating_add(WORKING_BYTES), RESERVED_BYTES),
            damage: Damage::default(),
            events: events::Events::new(),
            metrics: metrics::Metrics::new(),
            cache: (cache_bytes > 0).then(|| cache::Cache::new(cache_bytes)),
            hedges: budget::Budget::new(tokio::time::Instant::now()),
        })
    }

    pub fn cached_bytes(&self) -> u64 {
        self.cache.as_ref().map_or(0, cache::Cache::bytes)
    }
}
