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
const SHARD_BYTES: usize = 128 << 20;

/// The share kept for pieces that were asked for twice. The rest is where new pieces, those read
/// ahead among them, wait to be.
const HOT_SHARE: f64 = 0.75;

/// Bookkeeping per entry, so that tiny pieces cannot outgrow the bound.
const ENTRY_BYTES: usize = 512;

/// A read that is under way, which anyone may wait for.
pub type Flight = Shared<BoxFuture<'static, Result<Arc<Entry>, Error>>>;

type Key = (Id, Hash);

pub struct Cache {
    pub entries: quick_cache::sync::Cache<Key, Arc<Entry>, BySize>,
    /// Locked on a miss only.
    pub flights: Mutex<HashMap<Key, Flight>>,
}

/// A piece, and how it has been used.
pub struct Entry {
    pub payload: Arc<Payload>,
    /// When a player last took it, by the read-ahead clock, and after how many in a row.
    pub visited: AtomicU32,
    pub streak: AtomicU32,
    pub used: AtomicBool,
    /// For a piece that was read ahead, the counter to go on if it is dropped unused.
    pub wasted: Option<IntCounter>,
}

impl Cache {
    pub fn new(bytes: usize) -> Self {
        let options = OptionsBuilder::new()
            .weight_capacity(bytes as u64)
            .estimated_items_capacity((bytes >> 18).clamp(64, 1 << 20))
            .shards(1 << (bytes / SHARD_BYTES).clamp(1, 64).ilog2())
            .hot_allocation(HOT_SHARE)
            .build()
            .expect("the options are complete");
        let entries = quick_cache::sync::Cache::with_options(
            options,
            BySize,
            Default::default(),
            Default::default(),
        );
        Self { entries, flights: Mutex::default() }
    }

    pub fn bytes(&self) -> u64 {
        self.entries.weight()
    }

    pub fn capacity(&self) -> u64 {
        self.entries.capacity()
    }

    /// Looks without counting as a use.
    pub fn peek(&self, title: &Title, piece: &Piece) -> Option<Arc<Entry>> {
        self.entries.peek(&(title.id, piece.hash))
    }

    /// Whether the piece is here or on its way.
    pub fn expects(&self, title: &Title, piece: &Piece) -> bool {
        let key = (title.id, piece.hash);
        self.entries.contains_key(&key) || self.flights.lock().contains_key(&key)
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        if let Some(wasted) = self.wasted.as_ref().filter(|_| !self.used.load(Relaxed)) {
            wasted.inc();
        }
    }
}

#[derive(Clone)]
pub struct BySize;

impl Weighter<Key, Arc<Entry>> for BySize {
    fn weight(&self, _: &Key, entry: &Arc<Entry>) -> u64 {
        (entry.payload.len() + ENTRY_BYTES) as u64
    }
}
