//! Reading one piece: from its first holder, from the next when that fails, and from both when the
//! first falls behind.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep};

use super::error::Error;
use super::events::Kind;
use super::part::PieceRequest;
use super::reader::Reader;
use super::request_limiter::RequestLimiter;
use crate::backend::{self, BytesReceived, Member, ObjectRef, Overloaded, Priority, SpeedEstimate};
use crate::catalog::{Piece, Title};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// How often a read that is taking a while is looked at.
const MIN_CHECK_INTERVAL: Duration = Duration::from_millis(10);

/// A player's read leaves its stripe only for a holder that is this many times less busy. A stripe
/// can serve nothing but its own segments, so it must never be the one to run out of work.
const STRIPE_PREFERENCE: usize = 2;

/// A hedge that would cost its window another round waits until the read is this many times late.
const FORCED_HEDGE_FACTOR: u32 = 3;

/// A piece to read, and for whom.
#[derive(Clone)]
pub struct ReadJob {
    pub title: Arc<Title>,
    pub request: PieceRequest,
    pub purpose: Purpose,
    pub limiter: Option<Arc<RequestLimiter>>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Viewer,
    /// With the backend that the router chose.
    ReadAhead(usize),
    Repair,
}

/// The state of one piece's read.
struct Race<'a> {
    reader: &'a Reader,
    job: &'a ReadJob,
    object: ObjectRef,
    holders: BackendSet,
    tried: BackendSet,
    attempts: Vec<Arc<Attempt>>,
    failures: Vec<(usize, backend::Error)>,
    /// Whether a hedge has been paid for, which covers any that follow.
    has_hedge_token: bool,
}

/// One holder's attempt.
struct Attempt {
    member: Arc<Member>,
    kind: Kind,
    progress: BytesReceived,
    /// When it left our own queues, and how many bytes its backend had delivered by then.
    started: OnceLock<(Instant, u64)>,
}

type Outcome = Result<Result<Vec<Bytes>, backend::Error>, Overloaded>;

impl Reader {
    /// Reads a piece for the origin's own use, past the cache and behind the viewers.
    pub async fn read_uncached(
        &self,
        title: &Arc<Title>,
        path: &FilePath,
        piece: &Piece,
    ) -> Result<Bytes, Error> {
        let request = PieceRequest { path: path.clone(), piece: piece.clone(), position: None };
        let job =
            ReadJob { title: title.clone(), request, purpose: Purpose::Repair, limiter: None };
        Ok(self.race(&job).await?.concat().into())
    }

    pub(super) async fn race(&self, job: &ReadJob) -> Result<Vec<Bytes>, Error> {
        let mut race = Race {
            reader: self,
            job,
            object: job.request.piece.object_ref(job.title.id),
            holders: job.request.piece.holders,
            tried: BackendSet::EMPTY,
            attempts: Vec::new(),
            failures: Vec::new(),
            has_hedge_token: false,
        };
        self.hedge_budget.record_read();
        let (object, begun) = (race.object.clone(), Instant::now());
        let mut running = FuturesUnordered::new();
        loop {
            if running.is_empty() {
                running.push(run_attempt(race.next_holder()?, &object, job));
            }
            let waited = begun.elapsed();
            let pause = SpeedEstimate::MIN_LATE_AFTER
                .saturating_sub(waited)
                .max(MIN_CHECK_INTERVAL)
                .max(waited / 16);
            tokio::select! {
                biased;
                Some((attempt, outcome)) = running.next() => {
                    if let Some(chunks) = race.finish(&attempt, outcome) {
                        return Ok(chunks);
                    }
                }
                () = sleep(pause) => running.extend(race.hedge().map(|attempt| run_attempt(attempt, &object, job))),
            }
        }
    }
}

async fn run_attempt(
    attempt: Arc<Attempt>,
    object: &ObjectRef,
    job: &ReadJob,
) -> (Arc<Attempt>, Outcome) {
    let member = &attempt.member;
    let priority = if job.purpose == Purpose::Repair { Priority::Repair } else { Priority::Viewer };
    let read = async {
        let _request_permit = match &job.limiter {
            Some(limiter) => limiter.acquire(member.id).await,
            None => None,
        };
        let _backend_permit = member.acquire_read_permit(priority).await?;
        attempt.started.get_or_init(|| (Instant::now(), member.read_bytes.load(Relaxed)));
        Ok(member.read(object, &attempt.progress).await)
    };
    let outcome = read.await;
    (attempt, outcome)
}

impl Race<'_> {
    /// The first holder to try, or the next after all that were running have failed.
    fn next_holder(&mut self) -> Result<Arc<Attempt>, Error> {
        if self.holders.is_subset(self.tried) {
            self.holders |= self.current_holders();
        }
        let kind = match self.job.purpose {
            _ if !self.tried.is_empty() => Kind::Failover,
            Purpose::ReadAhead(_) => Kind::Ahead,
            _ => Kind::Read,
        };
        self.start_attempt(kind, true).ok_or_else(|| match self.failures.len() < self.tried.len() {
            true => Overloaded.into(),
            false => Error::Unavailable(std::mem::take(&mut self.failures)),
        })
    }

    /// A further holder to race, if all that are running are behind and we can afford one.
    fn hedge(&mut self) -> Option<Arc<Attempt>> {
        let Reader { catalog, hedge_budget, .. } = self.reader;
        let (untried, up) = (self.holders - self.tried, catalog.fleet.up());
        if untried.is_empty() {
            return None;
        }
        if !(untried & up).is_empty() && self.attempts.iter().all(|attempt| !attempt.member.is_up())
        {
            return self.start_attempt(Kind::Failover, true);
        }
        let all_late = |times| self.attempts.iter().all(|attempt| self.is_late(attempt, times));
        if !(all_late(1) && (self.has_hedge_token || hedge_budget.try_spend(Instant::now()))) {
            return None;
        }
        let allow_extra_round = all_late(FORCED_HEDGE_FACTOR);
        self.has_hedge_token = true;
        self.start_attempt(Kind::Hedge, allow_extra_round)
    }

    /// Records how an attempt ended, and returns the bytes if it won.
    fn finish(&mut self, attempt: &Arc<Attempt>, outcome: Outcome) -> Option<Vec<Bytes>> {
        self.attempts.retain(|other| !Arc::ptr_eq(other, attempt));
        let (member, ReadJob { title, request, .. }) = (&attempt.member, self.job);
        let chunks = match outcome.ok()? {
            Ok(chunks) => chunks,
            Err(error) => {
                tracing::debug!(
                    "backend {} could not supply {}: {error}",
                    member.id,
                    self.object.key
                );
                if matches!(error, backend::Error::Missing | backend::Error::Corrupt(_)) {
                    self.reader.damage.report(title.id, &request.piece, member.id);
                }
                self.note_failure(member);
                self.failures.push((member.id, error));
                return None;
            }
        };
        // Another origin may have mended the copy, or the fault may have been on the wire.
        self.reader.damage.clear(title.id, request.piece.hash, BackendSet::of(member.id));
        if !self.is_late(attempt, 1) {
            member.update_health(|health| health.succeeded(self.object.len));
        }
        if self.job.purpose != Purpose::Repair {
            member.reads.fetch_add(1, Relaxed);
            member.read_bytes.fetch_add(self.object.len as u64, Relaxed);
            self.reader.metrics.observe_read(member.id, attempt.elapsed());
            self.reader.events.emit(title, &request.piece, attempt.kind, Some(member.id));
        }
        let outrun = self.attempts.iter().filter(|loser| self.cancel_loser(loser, attempt)).count();
        if outrun > 0 && self.has_hedge_token {
            self.reader.hedge_budget.refund();
        }
        Some(chunks)
    }

    /// Calls off a loser, and says whether its backend is to blame: it was late, took much longer
    /// than the winner, and was not merely busy delivering our other reads.
    fn cancel_loser(&self, loser: &Attempt, winner: &Attempt) -> bool {
        let Some(&(_, delivered)) = loser.started.get() else {
            return false;
        };
        let busy = loser.member.read_bytes.load(Relaxed) - delivered >= self.object.len as u64;
        let blamed = !busy && self.is_late(loser, 1) && loser.elapsed() > 2 * winner.elapsed();
        if blamed {
            let why = format!("a read was outrun after {} ms", loser.elapsed().as_millis());
            loser.member.record_failure(Some(&self.object), why);
            self.note_failure(&loser.member);
        } else if loser.progress.bytes() == 0 {
            loser.member.record_wait(loser.elapsed());
        }
        blamed
    }

    fn note_failure(&self, member: &Member) {
        let ReadJob { title, request, purpose, .. } = self.job;
        if *purpose != Purpose::Repair {
            member.errors.fetch_add(1, Relaxed);
            self.reader.events.emit(title, &request.piece, Kind::Failed, Some(member.id));
        }
    }

    fn is_late(&self, attempt: &Attempt, times: u32) -> bool {
        let (elapsed, fleet) = (attempt.elapsed(), &self.reader.catalog.fleet);
        elapsed >= SpeedEstimate::MIN_LATE_AFTER
            && elapsed >= times * fleet.expected_time(attempt.member.id, attempt.progress.bytes())
    }

    /// Enters the best holder that has not been tried. Those marked as out come last.
    fn start_attempt(&mut self, kind: Kind, allow_extra_round: bool) -> Option<Arc<Attempt>> {
        let members = self.reader.catalog.fleet.among(self.holders - self.tried);
        let any_up = members.iter().any(|member| member.is_up());
        let members: Vec<_> =
            members.into_iter().filter(|member| member.is_up() || !any_up).collect();
        let find = |id| members.iter().find(|member| member.id == id);
        let member = match (&self.job.limiter, self.job.request.position) {
            (Some(limiter), Some(position)) => {
                let candidates = members.iter().map(|member| member.id).collect();
                let busy = |id| find(id).map_or(0, |member| member.in_flight());
                find(limiter.assign(position, candidates, allow_extra_round, busy)?)?
            }
            _ => {
                let preferred_holder = self.preferred_holder();
                let load = |member: &&Arc<Member>| match Some(member.id) == preferred_holder {
                    true => (member.in_flight() / STRIPE_PREFERENCE, false),
                    false => (member.in_flight(), true),
                };
                members.iter().min_by_key(load)?
            }
        };
        self.tried.insert(member.id);
        self.reader.metrics.count_attempt(kind);
        let attempt = Attempt {
            member: member.clone(),
            kind,
            progress: BytesReceived::default(),
            started: OnceLock::new(),
        };
        self.attempts.push(Arc::new(attempt));
        self.attempts.last().cloned()
    }

    /// Where a lone read starts.
    fn preferred_holder(&self) -> Option<usize> {
        if let Purpose::ReadAhead(backend) = self.job.purpose {
            return Some(backend);
        }
        let roster = &self.reader.catalog.peek().roster;
        let Some(slot) = self.job.request.piece.slot else {
            return self.holders.first();
        };
        let anywhere = || self.holders.iter().nth(slot.index as usize % self.holders.len().max(1));
        roster.layout.home(slot.index).map(|place| roster.id(place)).or_else(anywhere)
    }

    /// Who holds the piece by today's catalog. A long response may outlast a move.
    fn current_holders(&self) -> BackendSet {
        let ReadJob { title, request, .. } = self.job;
        let library = self.reader.catalog.peek();
        let file = library.titles.get(&title.name).and_then(|title| title.files.get(&request.path));
        let same = file
            .and_then(|file| file.pieces().iter().find(|piece| piece.hash == request.piece.hash));
        same.map(|piece| piece.holders).unwrap_or_default()
    }
}

impl Attempt {
    fn elapsed(&self) -> Duration {
        self.started.get().map(|(at, _)| at.elapsed()).unwrap_or_default()
    }
}
