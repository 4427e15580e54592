//! Verified pieces kept in memory, and reads that several requests share.
//!
//! Pieces are found by their hash, so no change to a title can make an entry wrong.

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
use crate::catalog::{Hash, Id, Piece, Title};

/// A shard is this large at least, so that the largest piece is small beside it.
const MIN_SHARD_BYTES: usize = 128 << 20;

/// The share kept for pieces that were asked for twice. The rest is where new pieces, those read
/// ahead among them, wait to be.
const HOT_SHARE: f64 = 0.75;

/// Bookkeeping per entry, so that tiny pieces cannot outgrow the bound.
const ENTRY_OVERHEAD_BYTES: usize = 512;

/// A read that is under way, which anyone may wait for.
pub type SharedRead = Shared<BoxFuture<'static, Result<Arc<CacheEntry>, Error>>>;

type CacheKey = (Id, Hash);

pub struct Cache {
    pub entries: quick_cache::sync::Cache<CacheKey, Arc<CacheEntry>, SizeWeighter>,
    /// Locked on a miss only.
    pub pending_reads: Mutex<HashMap<CacheKey, SharedRead>>,
}

/// A piece, and how it has been used.
pub struct CacheEntry {
    pub payload: Arc<Payload>,
    /// When a player last took it, by the read-ahead clock, and after how many in a row.
    pub accessed_at: AtomicU32,
    pub streak: AtomicU32,
    pub used: AtomicBool,
    /// For a piece that was read ahead, the counter to go on if it is dropped unused.
    pub wasted_counter: Option<IntCounter>,
}

impl Cache {
    pub fn new(bytes: usize) -> Self {
        let options = OptionsBuilder::new()
            .weight_capacity(bytes as u64)
            .estimated_items_capacity((bytes >> 18).clamp(64, 1 << 20))
            .shards(1 << (bytes / MIN_SHARD_BYTES).clamp(1, 64).ilog2())
            .hot_allocation(HOT_SHARE)
            .build()
            .expect("the options are complete");
        let entries = quick_cache::sync::Cache::with_options(
            options,
            SizeWeighter,
            Default::default(),
            Default::default(),
        );
        Self { entries, pending_reads: Mutex::default() }
    }

    pub fn bytes(&self) -> u64 {
        self.entries.weight()
    }

    pub fn capacity(&self) -> u64 {
        self.entries.capacity()
    }

    /// Looks without counting as a use.
    pub fn peek(&self, title: &Title, piece: &Piece) -> Option<Arc<CacheEntry>> {
        self.entries.peek(&(title.id, piece.hash))
    }

    /// Whether the piece is here or on its way.
    pub fn has_or_is_reading(&self, title: &Title, piece: &Piece) -> bool {
        let key = (title.id, piece.hash);
        self.entries.contains_key(&key) || self.pending_reads.lock().contains_key(&key)
    }
}

impl Drop for CacheEntry {
    fn drop(&mut self) {
        if let Some(wasted_counter) =
            self.wasted_counter.as_ref().filter(|_| !self.used.load(Relaxed))
        {
            wasted_counter.inc();
        }
    }
}

#[derive(Clone)]
pub struct SizeWeighter;

impl Weighter<CacheKey, Arc<CacheEntry>> for SizeWeighter {
    fn weight(&self, _: &CacheKey, entry: &Arc<CacheEntry>) -> u64 {
        (entry.payload.len() + ENTRY_OVERHEAD_BYTES) as u64
    }
}
