//! Getting one piece: from the cache, from a read that is under way, or from the backends.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::{BoxFuture, ready};

use super::attempt::RunningAttempts;
use super::cache::CacheEntry;
use super::error::Error;
use super::events::Kind;
use super::job::{Purpose, ReadJob};
use super::payload::Payload;
use super::reader::Reader;
use super::rebuild::{Fetched, Rebuild};
use crate::backend::{Overloaded, Reservation};
use crate::catalog::{Piece, Title};
use crate::manifest::FilePath;

/// How long a read waits for memory before the origin reports overload.
const MEMORY_TIMEOUT: Duration = Duration::from_secs(5);

impl Reader {
    /// Drops every cache entry. Responses in progress keep the pieces that they already hold.
    pub fn empty_cache(&self) {
        self.gzip_cache.clear();
        self.indexes.clear();
        if let Some(cache) = &self.cache {
            cache.make_room_for(0);
            cache.entries.clear();
        }
    }

    /// Looks a piece up for a client, and counts a cache hit if it is there.
    pub(super) fn get_cached(&self, title: &Title, piece: &Piece) -> Option<Arc<CacheEntry>> {
        let cache = self.cache.as_ref()?;
        let entry = cache.peek(title, piece)?;
        // `get` marks the entry as hot, so call it only from the second use on. If the first use of
        // a piece that was read ahead counted, one pass over a cold title would flush the cache.
        if entry.used.load(Relaxed) {
            cache.entries.get(&(title.id, piece.hash));
        }
        self.metrics.cache_hits.inc();
        self.events.emit(title, piece, Kind::Cache, None);
        Some(entry)
    }

    /// Records that a client has been given `entry`.
    pub(super) fn mark_used(&self, entry: &CacheEntry) {
        // Load before swapping, so that hits on a hot piece do not write to shared memory.
        let is_first_use = !entry.used.load(Relaxed) && !entry.used.swap(true, Relaxed);
        let was_read_ahead = entry.wasted_counter.is_some();
        if is_first_use && was_read_ahead {
            self.metrics.ahead_used.inc();
        }
    }

    /// Reads a piece that was not in the cache. If no memory is `reserved` yet, the read waits for
    /// some. With a cache, requests for the same piece share one read, which finishes even if they
    /// all go away. Without a cache, dropping the future cancels the read.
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
        // Another read may have finished since the caller looked in the cache.
        if let Some(entry) = cache.entries.peek(&key) {
            return ready(Ok(entry)).boxed();
        }

        let read = async move {
            let loaded = reader.load(&job, reserved).await;
            if let Some(cache) = &reader.cache {
                cache.pending_reads.lock().remove(&key);
            }
            loaded
        };
        let shared_read = read.boxed().shared();
        pending_reads.insert(key, shared_read.clone());
        drop(pending_reads);

        // Poll once before spawning, so that reads join the queues in the order of their requests.
        if shared_read.clone().now_or_never().is_none() {
            tokio::spawn(shared_read.clone());
        }
        shared_read.boxed()
    }

    /// Reads a piece for the origin's own use. It bypasses the cache and yields to viewers' reads.
    pub async fn read_uncached(
        self: &Arc<Self>,
        title: &Arc<Title>,
        path: &FilePath,
        piece: &Piece,
    ) -> Result<Bytes, Error> {
        let job = ReadJob::alone(title, path, piece, Purpose::Repair);
        Ok(self.read_from_backends(&job).await?.chunks.concat().into())
    }

    /// Reads a piece from the backends, and puts it in the cache if there is one.
    async fn load(
        self: &Arc<Self>,
        job: &ReadJob,
        reserved: Option<Reservation>,
    ) -> Result<Arc<CacheEntry>, Error> {
        let piece = &job.request.piece;
        let mut reservation = match reserved {
            Some(reservation) => reservation,
            None => self.reserve(self.memory_needed(piece)).await?,
        };
        let Fetched { chunks, shard_reads, shard_bytes } = self.read_from_backends(job).await?;
        reservation.shrink_to(piece.len as usize);
        let payload = match self.cache {
            Some(_) => Payload::for_cache(&chunks, reservation),
            None => Payload::uncached(chunks, reservation),
        };

        let keeps_reads = self.cache.is_none() && job.limiter.is_some() && !shard_reads.is_empty();
        let spare = if keeps_reads { self.memory.try_reserve_spare(shard_bytes) } else { None };
        let is_read_ahead = matches!(job.purpose, Purpose::ReadAhead(_));
        let entry = Arc::new(CacheEntry {
            payload,
            accessed_at: AtomicU32::new(0),
            streak: AtomicU32::new(0),
            used: AtomicBool::new(false),
            wasted_counter: is_read_ahead.then(|| self.metrics.ahead_wasted.clone()),
            shard_reads: spare.map(|spare| (shard_reads.clone(), spare)),
        });
        if let Some(cache) = &self.cache {
            cache.entries.insert((job.title.id, piece.hash), entry.clone());
        }
        Ok(entry)
    }

    /// Gets a piece from its holders, or from its rows.
    async fn read_from_backends(self: &Arc<Self>, job: &ReadJob) -> Result<Fetched, Error> {
        let hash = job.request.piece.hash;
        let result = if job.title.rows.have(hash) {
            self.read_or_rebuild(job).await
        } else {
            let chunks = self.race(job, &RunningAttempts::default()).await;
            chunks.map(|chunks| Fetched::plain(chunks, None))
        };

        // During a long response, a new row may have taken the place of copies or of an old row.
        if let Err(Error::Unavailable(_)) = result
            && let Ok(Some(latest)) = self.latest_title(&job.title.name).await
            && latest.rows.have(hash)
            && latest.rows.with(hash).ne(job.title.rows.with(hash))
        {
            return self.read_or_rebuild(&ReadJob { title: latest, ..job.clone() }).await;
        }
        result
    }

    /// This is boxed so that its size is not added to that of a plain read.
    fn read_or_rebuild<'a>(
        self: &'a Arc<Self>,
        job: &'a ReadJob,
    ) -> BoxFuture<'a, Result<Fetched, Error>> {
        let on_segment = move |sibling| {
            if matches!(job.purpose, Purpose::Viewer | Purpose::ReadAhead(_)) {
                self.cache_sibling(sibling);
            }
        };
        async move { Rebuild::new(self, job, &on_segment).run().await }.boxed()
    }

    /// Caches a segment in the row of one that is being rebuilt, as its viewer will want it too. That
    /// takes no further read.
    fn cache_sibling(self: &Arc<Self>, job: ReadJob) {
        let piece = &job.request.piece;
        if let Some(cache) = &self.cache
            && !cache.has_or_is_reading(&job.title, piece)
            && let Some(reservation) = self.memory.try_reserve_spare(self.memory_needed(piece))
        {
            drop(self.fetch(job, Some(reservation)));
        }
    }

    /// The memory that reading a piece needs. A piece for the cache needs twice its size, because
    /// it is received and then copied.
    pub(super) fn memory_needed(&self, piece: &Piece) -> usize {
        let len = piece.len as usize;
        if self.cache.is_some() { 2 * len } else { len }
    }

    /// Reserves memory for work that a client is waiting on.
    pub async fn reserve(&self, bytes: usize) -> Result<Reservation, Overloaded> {
        self.memory.reserve(bytes, MEMORY_TIMEOUT).await
    }
}
