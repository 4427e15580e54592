//! Turns a response's extents into its bytes. Pieces are read in parallel and yielded in order.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use futures_util::future::{BoxFuture, ready};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use tokio_util::task::AbortOnDropHandle;

use super::cache::{CacheEntry, SharedRead};
use super::error::Error;
use super::extent::{BatchPosition, Extent, Extents, PieceRequest};
use super::job::{Purpose, ReadJob};
use super::payload::Chunk;
use super::plan::ReadPlan;
use super::read_ahead::PlayerAccess;
use super::reader::Reader;
use super::request_limiter::RequestLimiter;
use crate::backend::{Overloaded, Reservation};
use crate::catalog::{Hash, Title};

/// The most bytes that one response reads before its client has taken them.
const MAX_AHEAD_BYTES: usize = 64 << 20;

/// How many batches of k pieces one response has in flight. The second batch keeps the backends
/// busy while the first is sent.
const BATCHES_AHEAD: usize = 2;

/// A response's body. Its first bytes have been read, so the status and headers can be sent.
pub enum Content {
    /// The whole body is in memory.
    Whole(VecDeque<Chunk>),
    /// The rest is still being read. An error comes after the status, so it must abort the
    /// connection.
    Streamed(BoxStream<'static, Result<Chunk, Error>>),
}

impl Content {
    /// Waits until the whole body is in memory.
    pub async fn into_chunks(self) -> Result<VecDeque<Chunk>, Error> {
        match self {
            Self::Whole(chunks) => Ok(chunks),
            Self::Streamed(chunks) => chunks.try_collect().await,
        }
    }
}

impl Reader {
    /// Starts reading `extents`, and returns once the first piece has been read. A window passes the
    /// `plan` that its reads should follow.
    pub async fn stream(
        self: &Arc<Self>,
        title: &Arc<Title>,
        extents: Extents,
        plan: Option<ReadPlan>,
    ) -> Result<Content, Error> {
        if let ([Extent::Stored { request, range }], None) = (&extents.list[..], &plan) {
            return self.one_piece(title, request, range.clone()).await.map(Content::Whole);
        }
        // Box this future, so that its size is not added to that of the common case above.
        Box::pin(self.many_pieces(title, extents, plan)).await
    }

    /// Streams a response through a [`Pipeline`].
    async fn many_pieces(
        self: &Arc<Self>,
        title: &Arc<Title>,
        extents: Extents,
        plan: Option<ReadPlan>,
    ) -> Result<Content, Error> {
        let list_reservation = self.reserve(extents.memory_size()).await?;
        self.read_unavailable_piece(title, &extents).await?;

        let params = self.catalog.peek().roster.layout.params();
        let mut pipeline = Pipeline {
            reader: self.clone(),
            title: title.clone(),
            limiter: RequestLimiter::new(params.t(), plan),
            waiting: extents.list.into(),
            started: VecDeque::new(),
            pieces_allowed: BATCHES_AHEAD * params.k(),
            bytes_allowed: MAX_AHEAD_BYTES,
            ready: VecDeque::new(),
            sent_shards: VecDeque::new(),
            row_width: params.width(),
            _list_reservation: list_reservation,
        };

        // Wait for the first stored piece, so that a failure to read it can still set the status.
        while pipeline.advance().await? == Step::Literal {}

        let next = |mut pipeline: Pipeline| async {
            while pipeline.ready.is_empty() && pipeline.advance().await? != Step::End {}
            Ok(pipeline.ready.pop_front().map(|chunk| (chunk, pipeline)))
        };
        Ok(Content::Streamed(stream::try_unfold(pipeline, next).boxed()))
    }

    /// Reads a response that lies within one piece. Nearly all players' requests do, so they skip
    /// the pipeline's tasks and queues.
    async fn one_piece(
        self: &Arc<Self>,
        title: &Arc<Title>,
        request: &PieceRequest,
        range: Range<usize>,
    ) -> Result<VecDeque<Chunk>, Error> {
        let (entry, access) = match self.get_cached(title, &request.piece) {
            Some(entry) => {
                let access = self.read_ahead(title, &request.piece, Some(&entry));
                (entry, access)
            }
            None => {
                let read = self.fetch(viewer_job(title, request, None), None);
                let access = self.read_ahead(title, &request.piece, None);
                (read.await?, access)
            }
        };
        Ok(self.hand_over(&entry, access, range).collect())
    }

    /// Records that a client was given `entry`, and returns its bytes in `range`.
    fn hand_over(
        &self,
        entry: &CacheEntry,
        access: Option<PlayerAccess>,
        range: Range<usize>,
    ) -> impl Iterator<Item = Chunk> {
        self.mark_used(entry);
        if let Some(access) = access {
            access.record_on(entry);
        }
        entry.payload.slice(range)
    }

    /// Reads the first later piece that is not cached and that the backends that are up cannot
    /// give. Such a read will probably fail, and failing now lets the response be a 503.
    async fn read_unavailable_piece(
        self: &Arc<Self>,
        title: &Arc<Title>,
        extents: &Extents,
    ) -> Result<(), Error> {
        let up = self.catalog.fleet.up();
        let requests = extents.list.iter().filter_map(|extent| match extent {
            Extent::Stored { request, .. } => Some(request),
            Extent::Literal(_) => None,
        });

        // The first piece is read before the status is sent in any case.
        for request in requests.skip(1) {
            if !title.is_readable(&request.piece, up) && !self.is_cached(title, &request.piece) {
                self.fetch(viewer_job(title, request, None), None).await?;
                break;
            }
        }
        Ok(())
    }
}

/// A response in progress: extents go from `waiting` to `started` to `ready`.
struct Pipeline {
    reader: Arc<Reader>,
    title: Arc<Title>,
    limiter: Arc<RequestLimiter>,
    waiting: VecDeque<Extent>,
    started: VecDeque<StartedExtent>,
    ready: VecDeque<Chunk>,
    /// With the cache off, the last `row_width` pieces of rows that were made ready. A rebuild of a
    /// later piece then need not read them again.
    sent_shards: VecDeque<Arc<CacheEntry>>,
    row_width: usize,
    /// How many more pieces may be started.
    pieces_allowed: usize,
    /// How many more bytes may be started.
    bytes_allowed: usize,
    /// The memory of the list of extents itself.
    _list_reservation: Reservation,
}

/// An extent that is next in line to be sent.
struct StartedExtent {
    extent: Extent,
    /// The read of the extent's piece. A literal extent has none.
    read: Option<SharedRead>,
}

/// What [`Pipeline::advance`] made ready.
#[derive(PartialEq)]
enum Step {
    Literal,
    Piece,
    /// Nothing, because the response is complete.
    End,
}

impl Pipeline {
    /// Starts as many reads as the limits allow, then waits for the next extent and makes it ready.
    async fn advance(&mut self) -> Result<Step, Error> {
        while self.start_next() {}

        match self.started.pop_front() {
            Some(StartedExtent { extent: Extent::Stored { request, range }, read: Some(read) }) => {
                let entry = read.await?;

                // Only the last piece of a response that is not a window triggers read-ahead.
                let is_last = self.waiting.is_empty() && self.started.is_empty();
                let access = if is_last && request.position.is_none() {
                    self.reader.read_ahead(&self.title, &request.piece, None)
                } else {
                    None
                };

                self.ready.extend(self.reader.hand_over(&entry, access, range));
                if entry.shard_reads.is_some() {
                    self.sent_shards.push_front(entry);
                    self.sent_shards.truncate(self.row_width);
                }
                self.pieces_allowed += 1;
                self.bytes_allowed += request.piece.len as usize;
                Ok(Step::Piece)
            }
            Some(StartedExtent { extent: Extent::Literal(bytes), .. }) => {
                self.ready.push_back(Chunk { bytes, mapped: None });
                Ok(Step::Literal)
            }
            _ => Ok(Step::End),
        }
    }

    /// Starts the next waiting extent if the limits allow it, and returns whether it did.
    fn start_next(&mut self) -> bool {
        let Some(extent) = self.waiting.pop_front() else {
            return false;
        };
        let Extent::Stored { request, .. } = &extent else {
            self.started.push_back(StartedExtent { extent, read: None });
            return true;
        };

        let len = request.piece.len as usize;
        let is_allowed = self.pieces_allowed > 0 && self.bytes_allowed >= len;
        let read = if is_allowed { self.start(request) } else { None };
        if read.is_none() {
            self.waiting.push_front(extent);
            return false;
        }

        self.pieces_allowed -= 1;
        self.bytes_allowed -= len;
        self.started.push_back(StartedExtent { extent, read });
        true
    }

    /// Starts reading a piece. Returns `None` if memory is short and the response already has a
    /// read in flight, since the client is not yet waiting for this piece.
    fn start(&mut self, request: &PieceRequest) -> Option<SharedRead> {
        if let Some(read) = self.started_duplicate(request.position, request.piece.hash) {
            return Some(read);
        }
        if let Some(entry) = self.reader.get_cached(&self.title, &request.piece) {
            return Some(ready(Ok(entry)).boxed().shared());
        }
        let reservation =
            self.reader.memory.try_reserve_spare(self.reader.memory_needed(&request.piece));
        if reservation.is_none() {
            if self.started.iter().any(|started| started.read.is_some()) {
                return None;
            }
            // The read will wait for memory, so the response must hold none that it can do without.
            self.sent_shards.clear();
        }
        let job = viewer_job(&self.title, request, Some(self.limiter.clone()));
        Some(detach(self.reader.fetch(job, reservation)))
    }

    /// The read that was already started for the same piece in the same batch, if there is one.
    fn started_duplicate(&self, position: Option<BatchPosition>, hash: Hash) -> Option<SharedRead> {
        for started in self.started.iter().rev() {
            if let Extent::Stored { request, .. } = &started.extent
                && request.position == position
                && request.piece.hash == hash
            {
                return started.read.clone();
            }
        }
        None
    }
}

fn viewer_job(
    title: &Arc<Title>,
    request: &PieceRequest,
    limiter: Option<Arc<RequestLimiter>>,
) -> ReadJob {
    ReadJob { title: title.clone(), request: request.clone(), purpose: Purpose::Viewer, limiter }
}

/// Runs a read in its own task, so that a stalled client cannot stall the read and make its backend
/// look slow. The read is polled once first, so that reads join the queues in the order of their
/// requests.
fn detach(mut read: BoxFuture<'static, Result<Arc<CacheEntry>, Error>>) -> SharedRead {
    if let Some(done) = read.as_mut().now_or_never() {
        return ready(done).boxed().shared();
    }
    let task = AbortOnDropHandle::new(tokio::spawn(read));
    task.map(|joined| joined.unwrap_or(Err(Overloaded.into()))).boxed().shared()
}
