//! Getting one piece: from the cache, from a read that is under way, or from the backends.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};

use super::cache::CacheEntry;
use super::error::Error;
use super::events::Kind;
use super::payload::Payload;
use super::race::{Purpose, ReadJob};
use super::reader::Reader;
use crate::backend::{Overloaded, Reservation};
use crate::catalog::{Piece, Title};

/// How long a read waits for memory before the origin reports overload.
const MEMORY_TIMEOUT: Duration = Duration::from_secs(5);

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
    pub(super) fn get_cached(&self, title: &Title, piece: &Piece) -> Option<Arc<CacheEntry>> {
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
    pub(super) fn mark_used(&self, entry: &CacheEntry) {
        if !entry.used.load(Relaxed)
            && !entry.used.swap(true, Relaxed)
            && entry.wasted_counter.is_some()
        {
            self.metrics.ahead_used.inc();
        }
    }

    /// Reads a piece that was not in the cache, with memory that is already `charged` or else waited
    /// for. With a cache the read is shared, and goes on whoever leaves; without, it is the caller's.
    pub(super) fn fetch(
        self: &Arc<Self>,
        job: ReadJob,
        reserved: Option<Reservation>,
    ) -> BoxFuture<'static, Result<Arc<CacheEntry>, Error>> {
        let reader = self.clone();
        let Some(cache) = &self.cache else {
            return async move { reader.load(&job, reserved).await }.boxed();
        };
        if job.purpose == Purpose::Viewer {
            self.metrics.cache_misses.inc();
        }
        let key = (job.title.id, job.request.piece.hash);
        let mut pending_reads = cache.pending_reads.lock();
        if let Some(shared_read) = pending_reads.get(&key) {
            return shared_read.clone().boxed();
        }
        if let Some(entry) = cache.entries.peek(&key) {
            return ready(Ok(entry)).boxed();
        }
        let shared_read = async move {
            let loaded = reader.load(&job, reserved).await;
            if let Some(cache) = &reader.cache {
                loaded.iter().for_each(|entry| cache.entries.insert(key, entry.clone()));
                cache.pending_reads.lock().remove(&key);
            }
            loaded
        };
        let shared_read = shared_read.boxed().shared();
        pending_reads.insert(key, shared_read.clone());
        drop(pending_reads);
        // One poll now takes the read's place in the queues, in the order asked.
        if shared_read.clone().now_or_never().is_none() {
            tokio::spawn(shared_read.clone());
        }
        shared_read.boxed()
    }

    async fn load(
        &self,
        job: &ReadJob,
        reserved: Option<Reservation>,
    ) -> Result<Arc<CacheEntry>, Error> {
        let mut reservation = match reserved {
            Some(reservation) => reservation,
            None => self.reserve(self.memory_needed(&job.request.piece)).await?,
        };
        let chunks = self.race(job).await?;
        reservation.shrink_to(job.request.piece.len as usize);
        let payload = match self.cache {
            Some(_) => Payload::for_cache(&chunks, reservation),
            None => Payload::uncached(chunks, reservation),
        };
        let ahead = matches!(job.purpose, Purpose::ReadAhead(_));
        let (accessed_at, streak, used) = Default::default();
        let wasted_counter = ahead.then(|| self.metrics.ahead_wasted.clone());
        Ok(Arc::new(CacheEntry { payload, accessed_at, streak, used, wasted_counter }))
    }

    /// The memory that reading a piece takes. One for the cache is received, and then copied.
    pub(super) fn memory_needed(&self, piece: &Piece) -> usize {
        piece.len as usize * if self.cache.is_some() { 2 } else { 1 }
    }

    /// Takes memory for something that a client is waiting on.
    pub async fn reserve(&self, bytes: usize) -> Result<Reservation, Overloaded> {
        self.memory.reserve(bytes, MEMORY_TIMEOUT).await
    }
}
