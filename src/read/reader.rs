//! The state that all reads of one origin share.

use std::sync::Arc;

use tokio::sync::Semaphore;

use super::cache::Cache;
use super::damage::Damage;
use super::events::Events;
use super::gzip_cache::{self, GzipCache};
use super::hedge_budget::HedgeBudget;
use super::index_cache::IndexCache;
use super::metrics::Metrics;
use super::rebuild_memory::RebuildMemory;
use super::shard_reads::ShardReads;
use super::suspects::Suspects;
use crate::backend::MemoryBudget;
use crate::catalog::{Catalog, Piece, Title};

/// Memory for reads and uploads in flight and for compressed texts, on top of the cache.
const WORKING_BYTES: usize = 128 << 20;

/// The part of [`WORKING_BYTES`] that is kept for work that a client is waiting on.
const RESERVED_BYTES: usize = 32 << 20;

/// The most indexes that are read at once.
const MAX_INDEX_READS: usize = 16;

/// The read path of one origin.
pub struct Reader {
    pub catalog: Arc<Catalog>,
    pub memory: Arc<MemoryBudget>,
    pub damage: Damage,
    pub events: Events,
    pub metrics: Metrics,
    /// `None` when the cache is turned off.
    pub(super) cache: Option<Cache>,
    pub(super) gzip_cache: GzipCache,
    pub(super) indexes: IndexCache,
    /// A permit for each index that is being read.
    pub(super) index_reads: Semaphore,
    pub(super) hedge_budget: HedgeBudget,
    pub(super) suspects: Suspects,
    pub(super) shard_reads: ShardReads,
    pub(super) rebuild_memory: RebuildMemory,
}

impl Reader {
    /// A `cache_bytes` of 0 turns off both the cache and read-ahead.
    pub fn new(catalog: Arc<Catalog>, cache_bytes: usize) -> Arc<Self> {
        Arc::new(Self {
            catalog,
            memory: MemoryBudget::new(cache_bytes.saturating_add(WORKING_BYTES), RESERVED_BYTES),
            damage: Damage::default(),
            events: Events::new(),
            metrics: Metrics::new(),
            cache: (cache_bytes > 0).then(|| Cache::new(cache_bytes)),
            gzip_cache: gzip_cache::new(),
            indexes: IndexCache::new(cache_bytes),
            index_reads: Semaphore::new(MAX_INDEX_READS),
            hedge_budget: HedgeBudget::new(tokio::time::Instant::now()),
            suspects: Suspects::default(),
            shard_reads: ShardReads::default(),
            rebuild_memory: RebuildMemory::new(),
        })
    }

    pub fn is_cached(&self, title: &Title, piece: &Piece) -> bool {
        self.cache.as_ref().is_some_and(|cache| cache.peek(title, piece).is_some())
    }

    pub fn cached_bytes(&self) -> u64 {
        self.cache.as_ref().map_or(0, Cache::bytes)
    }

    /// About how much memory the indexes take that are kept for viewers.
    pub fn index_bytes(&self) -> usize {
        self.indexes.bytes()
    }
}
