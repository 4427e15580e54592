//! Getting one piece: from the cache, from a read that is under way, or from the backends.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};

use super::cache::Entry;
use super::error::Error;
use super::events::Kind;
use super::payload::Payload;
use super::race::{Errand, Purpose};
use super::reader::Reader;
use crate::backend::{Overloaded, Reservation};
use crate::catalog::{Piece, Title};

/// How long a read waits for memory before the origin reports overload.
const MEMORY_PATIENCE: Duration = Duration::from_secs(5);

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
