//! Verified pieces kept in memory, and reads that several requests share.
//!
//! Pieces are found by their hash, so no change to a title can make an entry wrong.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared, ready};
use parking_lot::Mutex;
use prometheus::IntCounter;
use quick_cache::{OptionsBuilder, Weighter};

use super::events::Kind;
use super::payload::Payload;
use super::race::{Errand, Purpose};
use super::{Error, Reader};
use crate::backend::{Overloaded, Reservation};
use crate::catalog::{Hash, Id, Piece, Title};

/// How long a read waits for memory before the origin reports overload.
const MEMORY_PATIENCE: Duration = Duration::from_secs(5);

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
    entries: quick_cache::sync::Cache<Key, Arc<Entry>, BySize>,
    /// Locked on a miss only.
    flights: Mutex<HashMap<Key, Flight>>,
}

/// A piece, and how it has been used.
pub struct Entry {
    pub payload: Arc<Payload>,
    /// When a player last took it, by the read-ahead clock, and after how many in a row.
    pub visited: AtomicU32,
    pub streak: AtomicU32,
    used: AtomicBool,
    /// For a piece that was read ahead, the counter to go on if it is dropped unused.
    wasted: Option<IntCounter>,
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

impl Reader {
    pub fn is_cached(&self, title: &Title, piece: &Piece) -> bool {
        self.cache.as_ref().is_some_and(|cache| cache.peek(title, piece).is_some())
    }

    /// Drops every entry. Responses that are under way keep what they hold.
    pub fn empty_cache(&self) {
        if let Some(cache) = &self.cache {
            cache.entries.clear();
        }
    }

    /// Takes a piece from the cache for a client.
    pub(super) fn hit(&self, title: &Title, piece: &Piece) -> Option<Arc<Entry>> {
        let cache = self.cache.as_ref()?;
        let entry = cache.peek(title, piece)?;
        // Only a second use makes a piece hot. Were the first use of one that was read ahead to
        // count, a single pass over a cold title would flush the cache.
        if entry.used.load(Relaxed) {
            cache.entries.get(&(title.id, piece.hash));
        }
        self.metrics.cache_hits.inc();
        self.events.emit(title, piece, Kind::Cache, None);
        Some(entry)
    }

    /// Notes that a client has been given `entry`.
    pub(super) fn deliver(&self, entry: &Entry) {
        if !entry.used.load(Relaxed) && !entry.used.swap(true, Relaxed) && entry.wasted.is_some() {
            self.metrics.ahead_used.inc();
        }
    }

    /// Reads a piece that was not in the cache, with memory that is already `charged` or else waited
    /// for. With a cache the read is shared, and goes on whoever leaves; without, it is the caller's.
    pub(super) fn miss(
        self: &Arc<Self>,
        errand: Errand,
        charged: Option<Reservation>,
    ) -> BoxFuture<'static, Result<Arc<Entry>, Error>> {
        let reader = self.clone();
        let Some(cache) = &self.cache else {
            return async move { reader.load(&errand, charged).await }.boxed();
        };
        if errand.purpose == Purpose::Viewer {
            self.metrics.cache_misses.inc();
        }
        let key = (errand.title.id, errand.want.piece.hash);
        let mut flights = cache.flights.lock();
        if let Some(flight) = flights.get(&key) {
            return flight.clone().boxed();
        }
        if let Some(landed) = cache.entries.peek(&key) {
            return ready(Ok(landed)).boxed();
        }
        let flight = async move {
            let loaded = reader.load(&errand, charged).await;
            if let Some(cache) = &reader.cache {
                loaded.iter().for_each(|entry| cache.entries.insert(key, entry.clone()));
                cache.flights.lock().remove(&key);
            }
            loaded
        };
        let flight = flight.boxed().shared();
        flights.insert(key, flight.clone());
        drop(flights);
        // One poll now takes the read's place in the queues, in the order asked.
        if flight.clone().now_or_never().is_none() {
            tokio::spawn(flight.clone());
        }
        flight.boxed()
    }

    async fn load(
        &self,
        errand: &Errand,
        charged: Option<Reservation>,
    ) -> Result<Arc<Entry>, Error> {
        let mut charge = match charged {
            Some(charge) => charge,
            None => self.reserve(self.cost(&errand.want.piece)).await?,
        };
        let chunks = self.race(errand).await?;
        charge.shrink_to(errand.want.piece.len as usize);
        let payload = match self.cache {
            Some(_) => Payload::lasting(&chunks, charge),
            None => Payload::passing(chunks, charge),
        };
        let ahead = matches!(errand.purpose, Purpose::ReadAhead(_));
        let (visited, streak, used) = Default::default();
        let wasted = ahead.then(|| self.metrics.ahead_wasted.clone());
        Ok(Arc::new(Entry { payload, visited, streak, used, wasted }))
    }

    /// The memory that reading a piece takes. One for the cache is received, and then copied.
    pub(super) fn cost(&self, piece: &Piece) -> usize {
        piece.len as usize * if self.cache.is_some() { 2 } else { 1 }
    }

    /// Takes memory for something that a client is waiting on.
    pub async fn reserve(&self, bytes: usize) -> Result<Reservation, Overloaded> {
        self.memory.reserve(bytes, MEMORY_PATIENCE).await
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
struct BySize;

impl Weighter<Key, Arc<Entry>> for BySize {
    fn weight(&self, _: &Key, entry: &Arc<Entry>) -> u64 {
        (entry.payload.len() + ENTRY_BYTES) as u64
    }
}
