//! Turning a response's parts into its bytes: read in parallel, yielded in order.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use futures_util::future::{BoxFuture, ready};
use futures_util::stream::{self, BoxStream};
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use tokio_util::task::AbortOnDropHandle;

use super::cache::{Entry, Flight};
use super::error::Error;
use super::part::{BatchPosition, Part, Parts, PieceRequest};
use super::payload::Chunk;
use super::plan::ReadPlan;
use super::race::{Errand, Purpose};
use super::read_ahead::Visit;
use super::reader::Reader;
use super::request_limiter::Lanes;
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
        if let ([Part::Stored { want, range }], None) = (&parts.list[..], &plan) {
            return self.one_piece(title, want, range.clone()).await.map(Content::Whole);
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
        let list_charge = self.reserve(parts.footprint()).await?;
        self.try_stranded(title, &parts).await?;
        let params = self.catalog.peek().roster.layout.params();
        let mut pipeline = Pipeline {
            reader: self.clone(),
            title: title.clone(),
            lanes: Lanes::new(params.t(), plan),
            waiting: parts.list.into(),
            started: VecDeque::new(),
            room: (BATCHES_AHEAD * params.k(), MAX_AHEAD_BYTES),
            ready: VecDeque::new(),
            _list_charge: list_charge,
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
        want: &PieceRequest,
        range: Range<usize>,
    ) -> Result<VecDeque<Chunk>, Error> {
        let (entry, visit) = match self.hit(title, &want.piece) {
            Some(entry) => {
                let visit = self.look_ahead(title, &want.piece, Some(&entry));
                (entry, visit)
            }
            None => {
                let read = self.miss(errand(title, want, None), None);
                let visit = self.look_ahead(title, &want.piece, None);
                (read.await?, visit)
            }
        };
        Ok(self.hand_over(&entry, visit, range).collect())
    }

    fn hand_over(
        &self,
        entry: &Entry,
        visit: Option<Visit>,
        range: Range<usize>,
    ) -> impl Iterator<Item = Chunk> {
        self.deliver(entry);
        if let Some(visit) = visit {
            visit.note(entry);
        }
        entry.payload.slice(range)
    }

    /// If a later piece has no holder that is up, tries it now, while a 503 can still be sent.
    async fn try_stranded(
        self: &Arc<Self>,
        title: &Arc<Title>,
        parts: &Parts,
    ) -> Result<(), Error> {
        let up = self.catalog.fleet.up();
        let mut wants = parts.list.iter().filter_map(|part| match part {
            Part::Stored { want, .. } => Some(want),
            Part::Literal(_) => None,
        });
        wants.next();
        match wants.find(|want| {
            (want.piece.holders & up).is_empty() && !self.is_cached(title, &want.piece)
        }) {
            Some(want) => self.miss(errand(title, want, None), None).await.map(drop),
            None => Ok(()),
        }
    }
}

/// A response in progress: parts go from `waiting` to `started` to `ready`.
struct Pipeline {
    reader: Arc<Reader>,
    title: Arc<Title>,
    lanes: Arc<Lanes>,
    waiting: VecDeque<Part>,
    started: VecDeque<(Part, Option<Flight>)>,
    /// How many more pieces, and bytes, may be started.
    room: (usize, usize),
    ready: VecDeque<Chunk>,
    _list_charge: Reservation,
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
            Some((Part::Stored { want, range }, Some(flight))) => {
                let is_players =
                    want.leg.is_none() && self.waiting.is_empty() && self.started.is_empty();
                let entry = flight.await?;
                let visit =
                    is_players.then(|| self.reader.look_ahead(&self.title, &want.piece, None));
                self.ready.extend(self.reader.hand_over(&entry, visit.flatten(), range));
                self.room = (self.room.0 + 1, self.room.1 + want.piece.len as usize);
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
        let Part::Stored { want, .. } = &part else {
            self.started.push_back((part, None));
            return true;
        };
        let len = want.piece.len as usize;
        let flight = (self.room.0 > 0 && self.room.1 >= len).then(|| self.start(want)).flatten();
        if flight.is_none() {
            self.waiting.push_front(part);
            return false;
        }
        self.room = (self.room.0 - 1, self.room.1 - len);
        self.started.push_back((part, flight));
        true
    }

    /// Starts a read, unless memory is short and the client has something else to be getting on with.
    fn start(&self, want: &PieceRequest) -> Option<Flight> {
        if let Some(twin) = self.twin(want.leg, want.piece.hash) {
            return Some(twin);
        }
        if let Some(entry) = self.reader.hit(&self.title, &want.piece) {
            return Some(ready(Ok(entry)).boxed().shared());
        }
        let charge = self.reader.memory.try_reserve_spare(self.reader.cost(&want.piece));
        if charge.is_none() && self.started.iter().any(|(_, flight)| flight.is_some()) {
            return None;
        }
        let errand = errand(&self.title, want, Some(self.lanes.clone()));
        Some(detach(self.reader.miss(errand, charge)))
    }

    /// The read of a segment that its batch has asked for already.
    fn twin(&self, leg: Option<BatchPosition>, hash: Hash) -> Option<Flight> {
        self.started.iter().rev().find_map(|(part, flight)| match part {
            Part::Stored { want, .. } if (want.leg, want.piece.hash) == (leg, hash) => {
                flight.clone()
            }
            _ => None,
        })
    }
}

fn errand(title: &Arc<Title>, want: &PieceRequest, lanes: Option<Arc<Lanes>>) -> Errand {
    Errand { title: title.clone(), want: want.clone(), purpose: Purpose::Viewer, lanes }
}

/// Runs a read in a task of its own, so that a client who stalls does not stall it and make its
/// backend look slow. One poll first takes its place in the queues, in the order asked.
fn detach(mut read: BoxFuture<'static, Result<Arc<Entry>, Error>>) -> Flight {
    if let Some(done) = read.as_mut().now_or_never() {
        return ready(done).boxed().shared();
    }
    let task = AbortOnDropHandle::new(tokio::spawn(read));
    task.map(|joined| joined.unwrap_or(Err(Overloaded.into()))).boxed().shared()
}
