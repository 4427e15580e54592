//! Reads one piece from its holders.
//!
//! The read starts on one holder. If that attempt fails, the next holder is tried (a failover). If
//! it is late, the next holder is tried alongside it (a hedge). The first verified copy wins.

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
use crate::backend::{
    self, Backoff, BytesReceived, Member, ObjectRef, Overloaded, Priority, SpeedEstimate,
};
use crate::catalog::{Piece, Title};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// The shortest time between two checks of whether a read is late.
const MIN_CHECK_INTERVAL: Duration = Duration::from_millis(10);

/// The time between checks grows to the read's age divided by this, so a long read costs few
/// checks.
const CHECK_INTERVAL_DIVISOR: u32 = 16;

/// A player's read goes to its stripe unless another holder is this many times less busy. A stripe
/// can serve only its own segments, so it should not sit idle while replicas do its work.
const STRIPE_PREFERENCE: usize = 2;

/// A hedge that would cost its window another round starts only once the read has taken this many
/// times its expected time.
const FORCED_HEDGE_FACTOR: u32 = 3;

/// A piece to read, with the reason for reading it and the limits that apply.
#[derive(Clone)]
pub struct ReadJob {
    pub title: Arc<Title>,
    pub request: PieceRequest,
    pub purpose: Purpose,
    /// Set when the piece is one of several in a response.
    pub limiter: Option<Arc<RequestLimiter>>,
}

/// Why a piece is being read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// A client is waiting for it.
    Viewer,
    /// A player is expected to ask for it. The value is the backend that the plan chose.
    ReadAhead(usize),
    /// The origin needs it for itself. Such reads yield to viewers and are not counted as theirs.
    Repair,
    /// It is part of an index. A client may be waiting, but the read is not counted as a client's.
    Index,
}

impl Purpose {
    fn is_for_client(self) -> bool {
        matches!(self, Self::Viewer | Self::ReadAhead(_))
    }
}

/// The attempts to read one piece from its holders.
struct Race<'a> {
    reader: &'a Reader,
    job: &'a ReadJob,
    object: ObjectRef,
    holders: BackendSet,
    /// The holders on which an attempt has been started.
    tried: BackendSet,
    /// The attempts that are still running.
    attempts: Vec<Arc<Attempt>>,
    /// The id and error of each backend that failed.
    failures: Vec<(usize, backend::Error)>,
    /// Whether this read has taken a token from the hedge budget. One token covers all its hedges.
    has_hedge_token: bool,
}

/// An attempt to read the piece from one holder.
struct Attempt {
    member: Arc<Member>,
    /// Why the attempt was started.
    kind: Kind,
    progress: BytesReceived,
    /// Unset while the attempt waits in the origin's own queues.
    started: OnceLock<AttemptStart>,
}

/// The moment at which an attempt was sent to its backend.
struct AttemptStart {
    at: Instant,
    /// The total bytes that the backend had delivered by then, for all reads.
    backend_read_bytes: u64,
}

/// The backend's answer, or [`Overloaded`] if the attempt timed out in the origin's own queue.
type Outcome = Result<Result<Vec<Bytes>, backend::Error>, Overloaded>;

impl ReadJob {
    /// The read of a piece that is no part of a response.
    fn alone(title: &Arc<Title>, path: &FilePath, piece: &Piece, purpose: Purpose) -> Self {
        let request = PieceRequest { path: path.clone(), piece: piece.clone(), position: None };
        Self { title: title.clone(), request, purpose, limiter: None }
    }
}

impl Reader {
    /// Reads a piece for the origin's own use. It bypasses the cache and yields to viewers' reads.
    pub async fn read_uncached(
        &self,
        title: &Arc<Title>,
        path: &FilePath,
        piece: &Piece,
    ) -> Result<Bytes, Error> {
        Ok(self.race(&ReadJob::alone(title, path, piece, Purpose::Repair)).await?.concat().into())
    }

    pub(super) async fn read_index_piece(
        &self,
        title: &Arc<Title>,
        path: &FilePath,
        piece: &Piece,
    ) -> Result<Vec<Bytes>, Error> {
        self.race(&ReadJob::alone(title, path, piece, Purpose::Index)).await
    }

    /// Returns the verified bytes of the first holder that supplies the piece.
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

        let object = race.object.clone();
        let started = Instant::now();
        let mut running = FuturesUnordered::new();
        let mut backoff = Backoff::short();
        loop {
            if running.is_empty() {
                race.prepare_retry(&mut backoff).await;
                if race.holders.is_subset(race.tried) {
                    race.holders |= self.current_holders(job).await;
                }
                running.push(run_attempt(race.next_holder()?, &object, job));
            }

            let pause = time_to_next_check(started.elapsed());
            tokio::select! {
                biased;
                Some((attempt, outcome)) = running.next() => {
                    if let Some(chunks) = race.finish(&attempt, outcome) {
                        return Ok(chunks);
                    }
                }
                () = sleep(pause) => {
                    if let Some(attempt) = race.hedge() {
                        running.push(run_attempt(attempt, &object, job));
                    }
                }
            }
        }
    }

    /// The piece's holders in the current catalog. The piece may have moved during a long response.
    async fn current_holders(&self, job: &ReadJob) -> BackendSet {
        let ReadJob { title, request, .. } = job;
        let hash = request.piece.hash;
        let Some(stored) = self.catalog.peek().titles.get(&title.name).cloned() else {
            return BackendSet::EMPTY;
        };
        if job.purpose == Purpose::Index {
            let same = stored.index_pieces().iter().find(|piece| piece.hash == hash);
            return same.map(|piece| piece.holders).unwrap_or_default();
        }

        let Ok(latest) = self.title(&stored).await else {
            return BackendSet::EMPTY;
        };
        let same = latest.uses_at(&request.path, hash).next();
        same.map(|piece| piece.holders).unwrap_or_default()
    }
}

/// How long to wait before checking whether a read that has taken `elapsed` is late.
fn time_to_next_check(elapsed: Duration) -> Duration {
    let until_it_can_be_late = SpeedEstimate::MIN_LATE_AFTER.saturating_sub(elapsed);
    until_it_can_be_late.max(MIN_CHECK_INTERVAL).max(elapsed / CHECK_INTERVAL_DIVISOR)
}

/// Waits for the request's permit and the backend's permit, then reads the object.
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
        attempt.started.get_or_init(|| AttemptStart {
            at: Instant::now(),
            backend_read_bytes: member.read_bytes.load(Relaxed),
        });
        Ok(member.read(object, &attempt.progress).await)
    };
    let outcome = read.await;
    (attempt, outcome)
}

impl Race<'_> {
    /// If every holder has been tried, waits, and lets those whose failure was temporary be tried
    /// again.
    async fn prepare_retry(&mut self, backoff: &mut Backoff) {
        let temporary =
            self.failures.iter().filter(|(_, error)| matches!(error, backend::Error::Temporary(_)));
        let temporary: BackendSet = temporary.map(|(id, _)| *id).collect();
        if !temporary.is_empty() && self.holders.is_subset(self.tried) && backoff.wait().await {
            self.tried -= temporary;
            self.failures.retain(|(id, _)| !temporary.contains(*id));
        }
    }

    /// Starts the first attempt, or the next one after all running attempts have failed.
    fn next_holder(&mut self) -> Result<Arc<Attempt>, Error> {
        let kind = if !self.tried.is_empty() {
            Kind::Failover
        } else if matches!(self.job.purpose, Purpose::ReadAhead(_)) {
            Kind::Ahead
        } else {
            Kind::Read
        };
        if let Some(attempt) = self.start_attempt(kind, true) {
            return Ok(attempt);
        }

        // An attempt that ended without a backend failure timed out in the origin's own queue.
        if self.failures.len() < self.tried.len() {
            Err(Overloaded.into())
        } else {
            Err(Error::Unavailable(std::mem::take(&mut self.failures)))
        }
    }

    /// Starts another attempt if all running attempts are late and the hedge budget allows it.
    fn hedge(&mut self) -> Option<Arc<Attempt>> {
        let untried = self.holders - self.tried;
        if untried.is_empty() {
            return None;
        }

        // Leaving backends that are not up for one that is up is a failover, and needs no token.
        let untried_and_up = untried & self.reader.catalog.fleet.up();
        if !untried_and_up.is_empty() && self.attempts.iter().all(|attempt| !attempt.member.is_up())
        {
            return self.start_attempt(Kind::Failover, true);
        }

        if !self.all_are_late(1) {
            return None;
        }
        if !self.has_hedge_token && !self.reader.hedge_budget.try_spend(Instant::now()) {
            return None;
        }
        self.has_hedge_token = true;

        let allow_extra_round = self.all_are_late(FORCED_HEDGE_FACTOR);
        self.start_attempt(Kind::Hedge, allow_extra_round)
    }

    /// Records how an attempt ended, and returns the bytes if it won.
    fn finish(&mut self, attempt: &Arc<Attempt>, outcome: Outcome) -> Option<Vec<Bytes>> {
        self.attempts.retain(|other| !Arc::ptr_eq(other, attempt));
        let member = &attempt.member;
        let ReadJob { title, request, .. } = self.job;

        let chunks = match outcome.ok()? {
            Ok(chunks) => chunks,
            Err(error) => {
                tracing::debug!(
                    "backend {} could not supply {}: {error}",
                    member.id,
                    self.object.key
                );
                self.reader.report_failed_read(title.id, &request.piece, member.id, &error);
                self.note_failure(member);
                self.failures.push((member.id, error));
                return None;
            }
        };

        // Forget any damage to this copy. Another origin may have repaired it, or the earlier
        // corruption may have happened in transit.
        self.reader.damage.clear(title.id, request.piece.hash, BackendSet::of(member.id));
        if !self.is_late(attempt, 1) {
            member.update_health(|health| health.succeeded(self.object.len));
        }
        if self.job.purpose.is_for_client() {
            member.reads.fetch_add(1, Relaxed);
            member.read_bytes.fetch_add(self.object.len as u64, Relaxed);
            self.reader.metrics.observe_read(member.id, attempt.elapsed());
            self.reader.events.emit(title, &request.piece, attempt.kind, Some(member.id));
        }

        let mut exposed_failure = false;
        for loser in &self.attempts {
            exposed_failure |= self.cancel_loser(loser, attempt);
        }
        if exposed_failure && self.has_hedge_token {
            self.reader.hedge_budget.refund();
        }
        Some(chunks)
    }

    /// Records that an attempt lost, and returns whether that counts as its backend's failure. It
    /// does if the attempt was late and took over twice as long as the winner, unless the backend
    /// was delivering other reads meanwhile.
    fn cancel_loser(&self, loser: &Attempt, winner: &Attempt) -> bool {
        let Some(start) = loser.started.get() else {
            return false;
        };
        let delivered_since = loser.member.read_bytes.load(Relaxed) - start.backend_read_bytes;
        let busy = delivered_since >= self.object.len as u64;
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

    /// Counts a failed attempt and sends its event, if the read is for a client.
    fn note_failure(&self, member: &Member) {
        let ReadJob { title, request, purpose, .. } = self.job;
        if purpose.is_for_client() {
            member.errors.fetch_add(1, Relaxed);
            self.reader.events.emit(title, &request.piece, Kind::Failed, Some(member.id));
        }
    }

    /// Whether an attempt has taken at least `factor` times its expected time.
    fn is_late(&self, attempt: &Attempt, factor: u32) -> bool {
        let elapsed = attempt.elapsed();
        if elapsed < SpeedEstimate::MIN_LATE_AFTER {
            return false;
        }
        let fleet = &self.reader.catalog.fleet;
        elapsed >= factor * fleet.expected_time(attempt.member.id, attempt.progress.bytes())
    }

    fn all_are_late(&self, factor: u32) -> bool {
        self.attempts.iter().all(|attempt| self.is_late(attempt, factor))
    }

    /// Creates an attempt on the best holder that has not been tried.
    fn start_attempt(&mut self, kind: Kind, allow_extra_round: bool) -> Option<Arc<Attempt>> {
        let member = self.choose_holder(allow_extra_round)?;
        self.tried.insert(member.id);
        self.reader.metrics.count_attempt(kind);

        let attempt = Arc::new(Attempt {
            member,
            kind,
            progress: BytesReceived::default(),
            started: OnceLock::new(),
        });
        self.attempts.push(attempt.clone());
        Some(attempt)
    }

    /// Chooses among the holders that have not been tried. Those that are not up come last.
    fn choose_holder(&self, allow_extra_round: bool) -> Option<Arc<Member>> {
        let mut members = self.reader.catalog.fleet.among(self.holders - self.tried);
        if members.iter().any(|member| member.is_up()) {
            members.retain(|member| member.is_up());
        }

        // A read that is part of a window follows the window's plan.
        if let Some(limiter) = &self.job.limiter
            && let Some(position) = self.job.request.position
        {
            let find = |id| members.iter().find(|member| member.id == id);
            let load_of = |id| find(id).map_or(0, |member| member.in_flight());
            let candidates = members.iter().map(|member| member.id).collect();
            let chosen = limiter.assign(position, candidates, allow_extra_round, load_of)?;
            return find(chosen).cloned();
        }

        // Any other read takes the least loaded holder. The preferred holder's load is discounted,
        // and it wins a tie.
        let preferred = self.preferred_holder();
        members.into_iter().min_by_key(|member| {
            let is_preferred = Some(member.id) == preferred;
            let discount = if is_preferred { STRIPE_PREFERENCE } else { 1 };
            (member.in_flight() / discount, !is_preferred)
        })
    }

    /// The holder that a read outside a window should start on: normally the segment's stripe.
    fn preferred_holder(&self) -> Option<usize> {
        if let Purpose::ReadAhead(backend) = self.job.purpose {
            return Some(backend);
        }
        let roster = &self.reader.catalog.peek().roster;
        let Some(slot) = self.job.request.piece.first_segment else {
            return self.holders.first();
        };
        match roster.layout.home(slot.index) {
            Some(place) => Some(roster.id(place)),
            // The layout has no stripes, so spread the segments over their holders.
            None => self.holders.iter().nth(slot.index as usize % self.holders.len().max(1)),
        }
    }
}

impl Attempt {
    /// The time since the attempt was sent to its backend, or zero if it is still queued.
    fn elapsed(&self) -> Duration {
        self.started.get().map(|start| start.at.elapsed()).unwrap_or_default()
    }
}
