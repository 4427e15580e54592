//! The cache of verified pieces, and the table of reads that will fill it.
//!
//! An entry's key includes the hash of its bytes, so no change to a title can make it stale.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};

use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;
use prometheus::IntCounter;
use quick_cache::{OptionsBuilder, Weighter};

use super::error::Error;
use super::payload::Payload;
use super::shard_reads::ShardRead;
use crate::backend::Reservation;
use crate::catalog::{Hash, Id, Piece, Title};

/// The smallest shard of the cache. It is many times the size of the largest piece.
const MIN_SHARD_BYTES: usize = 128 << 20;

/// The share of the cache that is kept for pieces that were requested twice. New pieces, including
/// those that were read ahead, use the rest.
const HOT_SHARE: f64 = 0.75;

/// Added to each entry's size for its bookkeeping, so that tiny pieces cannot overfill the cache.
const ENTRY_OVERHEAD_BYTES: usize = 512;

/// The most shards that the cache is split into.
const MAX_SHARDS: usize = 64;

/// The piece size that is assumed when sizing the cache's table.
const TYPICAL_PIECE_BYTES: usize = 256 << 10;

/// A read in progress that several requests can wait for.
pub type SharedRead = Shared<BoxFuture<'static, Result<Arc<CacheEntry>, Error>>>;

/// The id of a title and the hash of one of its pieces.
type CacheKey = (Id, Hash);

/// Pieces in memory, up to a limit on their total size.
pub struct Cache {
    pub entries: quick_cache::sync::Cache<CacheKey, Arc<CacheEntry>, SizeWeighter>,
    /// The reads in progress, so that requests for one piece share one read. A hit never locks
    /// this.
    pub pending_reads: Mutex<HashMap<CacheKey, SharedRead>>,
    /// The operator's limit, which pieces share with indexes.
    limit: usize,
}

/// A piece in memory, with the record of its use that read-ahead and eviction need.
pub struct CacheEntry {
    pub payload: Arc<Payload>,
    /// When a player last requested the piece, in seconds on the read-ahead clock. 0 means never.
    pub accessed_at: AtomicU32,
    /// How many segments in a row that player had requested, including this one.
    pub streak: AtomicU32,
    /// Whether any client has been given the piece.
    pub used: AtomicBool,
    /// Set only for a piece that was read ahead. It is incremented if the piece is dropped unused.
    pub wasted_counter: Option<IntCounter>,
    /// With the cache off, the reads that the piece came from, so that the rest of its response can
    /// share them. The reservation is for their memory.
    pub shard_reads: Option<(Vec<Arc<ShardRead>>, Reservation)>,
}

impl Cache {
    pub fn new(bytes: usize) -> Self {
        let estimated_entries = (bytes / TYPICAL_PIECE_BYTES).clamp(64, 1 << 20);
        // Round the number of shards down to a power of two.
        let shards = 1 << (bytes / MIN_SHARD_BYTES).clamp(1, MAX_SHARDS).ilog2();

        let options = OptionsBuilder::new()
            .weight_capacity(bytes as u64)
            .estimated_items_capacity(estimated_entries)
            .shards(shards)
            .hot_allocation(HOT_SHARE)
            .build()
            .expect("the options are complete");
        let entries = quick_cache::sync::Cache::with_options(
            options,
            SizeWeighter,
            Default::default(),
            Default::default(),
        );
        Self { entries, pending_reads: Mutex::default(), limit: bytes }
    }

    /// Gives up as much room as indexes now take, but no more than half.
    pub fn make_room_for(&self, index_bytes: usize) {
        self.entries.set_capacity((self.limit - index_bytes.min(self.limit / 2)) as u64);
    }

    pub fn bytes(&self) -> u64 {
        self.entries.weight()
    }

    pub fn capacity(&self) -> u64 {
        self.entries.capacity()
    }

    /// Looks a piece up without making it less likely to be evicted.
    pub fn peek(&self, title: &Title, piece: &Piece) -> Option<Arc<CacheEntry>> {
        self.entries.peek(&(title.id, piece.hash))
    }

    /// Whether the piece is in the cache or is being read into it.
    pub fn has_or_is_reading(&self, title: &Title, piece: &Piece) -> bool {
        let key = (title.id, piece.hash);
        self.entries.contains_key(&key) || self.pending_reads.lock().contains_key(&key)
    }
}

impl Drop for CacheEntry {
    fn drop(&mut self) {
        if let Some(counter) = &self.wasted_counter
            && !self.used.load(Relaxed)
        {
            counter.inc();
        }
    }
}

/// Makes the cache measure its entries in bytes.
#[derive(Clone)]
pub struct SizeWeighter;

impl Weighter<CacheKey, Arc<CacheEntry>> for SizeWeighter {
    fn weight(&self, _: &CacheKey, entry: &Arc<CacheEntry>) -> u64 {
        (entry.payload.len() + ENTRY_OVERHEAD_BYTES) as u64
    }
}
