//! Turning a response's parts into its bytes: read in parallel, yielded in order.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use futures_util::future::{BoxFuture, ready};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use tokio_util::task::AbortOnDropHandle;

use super::cache::{CacheEntry, SharedRead};
use super::error::Error;
use super::part::{BatchPosition, Part, Parts, PieceRequest};
use super::payload::Chunk;
use super::plan::ReadPlan;
use super::race::{Purpose, ReadJob};
use super::read_ahead::PlayerAccess;
use super::reader::Reader;
use super::request_limiter::RequestLimiter;
use crate::backend::{Overloaded, Reservation};
use crate::catalog::{Hash, Title};

/// The most bytes that one response reads before its client has taken them.
const MAX_AHEAD_BYTES: usize = 64 << 20;

/// Batches in flight at once. The second keeps the backends busy while the first is sent.
const BATCHES_AHEAD: usize = 2;

/// A response's bytes. The first are at hand, so its head can go out.
pub enum Content {
    /// All of it.
    Whole(VecDeque<Chunk>),
    /// An error here comes too late for a status, and must abort the connection.
    Streamed(BoxStream<'static, Result<Chunk, Error>>),
}

impl Reader {
    /// Starts on `parts`, by `plan` if they are a window.
    pub async fn stream(
        self: &Arc<Self>,
        title: &Arc<Title>,
        parts: Parts,
        plan: Option<ReadPlan>,
    ) -> Result<Content, Error> {
        if let ([Part::Stored { request, range }], None) = (&parts.list[..], &plan) {
            return self.one_piece(title, request, range.clone()).await.map(Content::Whole);
        }
        // Boxed, so that the common case above does not carry this one's state around.
        Box::pin(self.many_pieces(title, parts, plan)).await
    }

    async fn many_pieces(
        self: &Arc<Self>,
        title: &Arc<Title>,
        parts: Parts,
        plan: Option<ReadPlan>,
    ) -> Result<Content, Error> {
        let list_reservation = self.reserve(parts.footprint()).await?;
        self.read_unavailable_piece(title, &parts).await?;
        let params = self.catalog.peek().roster.layout.params();
        let mut pipeline = Pipeline {
            reader: self.clone(),
            title: title.clone(),
            limiter: RequestLimiter::new(params.t(), plan),
            waiting: parts.list.into(),
            started: VecDeque::new(),
            room: (BATCHES_AHEAD * params.k(), MAX_AHEAD_BYTES),
            ready: VecDeque::new(),
            _list_reservation: list_reservation,
        };
        while pipeline.advance().await? == Step::Literal {}
        let next = |mut pipeline: Pipeline| async {
            while pipeline.ready.is_empty() && pipeline.advance().await? != Step::End {}
            Ok(pipeline.ready.pop_front().map(|chunk| (chunk, pipeline)))
        };
        // A pause before an error lets the server send what it has, or the head might be lost too.
        let pause = |error| tokio::task::yield_now().map(|()| Err(error));
        Ok(Content::Streamed(stream::try_unfold(pipeline, next).or_else(pause).boxed()))
    }

    /// What players ask for nearly always, and so without the pipeline's tasks and queues.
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

    /// If a later piece has no holder that is up, tries it now, while a 503 can still be sent.
    async fn read_unavailable_piece(
        self: &Arc<Self>,
        title: &Arc<Title>,
        parts: &Parts,
    ) -> Result<(), Error> {
        let up = self.catalog.fleet.up();
        let mut requests = parts.list.iter().filter_map(|part| match part {
            Part::Stored { request, .. } => Some(request),
            Part::Literal(_) => None,
        });
        requests.next();
        match requests.find(|request| {
            (request.piece.holders & up).is_empty() && !self.is_cached(title, &request.piece)
        }) {
            Some(request) => self.fetch(viewer_job(title, request, None), None).await.map(drop),
            None => Ok(()),
        }
    }
}

/// A response in progress: parts go from `waiting` to `started` to `ready`.
struct Pipeline {
    reader: Arc<Reader>,
    title: Arc<Title>,
    limiter: Arc<RequestLimiter>,
    waiting: VecDeque<Part>,
    started: VecDeque<(Part, Option<SharedRead>)>,
    /// How many more pieces, and bytes, may be started.
    room: (usize, usize),
    ready: VecDeque<Chunk>,
    _list_reservation: Reservation,
}

#[derive(PartialEq)]
enum Step {
    Literal,
    Piece,
    End,
}

impl Pipeline {
    /// Starts what there is room for, and makes the next part ready.
    async fn advance(&mut self) -> Result<Step, Error> {
        while self.start_next() {}
        match self.started.pop_front() {
            Some((Part::Stored { request, range }, Some(shared_read))) => {
                let is_players = request.position.is_none()
                    && self.waiting.is_empty()
                    && self.started.is_empty();
                let entry = shared_read.await?;
                let access =
                    is_players.then(|| self.reader.read_ahead(&self.title, &request.piece, None));
                self.ready.extend(self.reader.hand_over(&entry, access.flatten(), range));
                self.room = (self.room.0 + 1, self.room.1 + request.piece.len as usize);
                Ok(Step::Piece)
            }
            Some((Part::Literal(bytes), _)) => {
                self.ready.push_back(Chunk { bytes, mapped: None });
                Ok(Step::Literal)
            }
            _ => Ok(Step::End),
        }
    }

    fn start_next(&mut self) -> bool {
        let Some(part) = self.waiting.pop_front() else {
            return false;
        };
        let Part::Stored { request, .. } = &part else {
            self.started.push_back((part, None));
            return true;
        };
        let len = request.piece.len as usize;
        let shared_read =
            (self.room.0 > 0 && self.room.1 >= len).then(|| self.start(request)).flatten();
        if shared_read.is_none() {
            self.waiting.push_front(part);
            return false;
        }
        self.room = (self.room.0 - 1, self.room.1 - len);
        self.started.push_back((part, shared_read));
        true
    }

    /// Starts a read, unless memory is short and the client has something else to be getting on with.
    fn start(&self, request: &PieceRequest) -> Option<SharedRead> {
        if let Some(started_duplicate) =
            self.started_duplicate(request.position, request.piece.hash)
        {
            return Some(started_duplicate);
        }
        if let Some(entry) = self.reader.get_cached(&self.title, &request.piece) {
            return Some(ready(Ok(entry)).boxed().shared());
        }
        let reservation =
            self.reader.memory.try_reserve_spare(self.reader.memory_needed(&request.piece));
        if reservation.is_none()
            && self.started.iter().any(|(_, shared_read)| shared_read.is_some())
        {
            return None;
        }
        let job = viewer_job(&self.title, request, Some(self.limiter.clone()));
        Some(detach(self.reader.fetch(job, reservation)))
    }

    /// The read of a segment that its batch has asked for already.
    fn started_duplicate(&self, position: Option<BatchPosition>, hash: Hash) -> Option<SharedRead> {
        self.started.iter().rev().find_map(|(part, shared_read)| match part {
            Part::Stored { request, .. }
                if (request.position, request.piece.hash) == (position, hash) =>
            {
                shared_read.clone()
            }
            _ => None,
        })
    }
}

fn viewer_job(
    title: &Arc<Title>,
    request: &PieceRequest,
    limiter: Option<Arc<RequestLimiter>>,
) -> ReadJob {
    ReadJob { title: title.clone(), request: request.clone(), purpose: Purpose::Viewer, limiter }
}

/// Runs a read in a task of its own, so that a client who stalls does not stall it and make its
/// backend look slow. One poll first takes its place in the queues, in the order asked.
fn detach(mut read: BoxFuture<'static, Result<Arc<CacheEntry>, Error>>) -> SharedRead {
    if let Some(done) = read.as_mut().now_or_never() {
        return ready(done).boxed().shared();
    }
    let task = AbortOnDropHandle::new(tokio::spawn(read));
    task.map(|joined| joined.unwrap_or(Err(Overloaded.into()))).boxed().shared()
}
