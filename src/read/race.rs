//! Reads one piece from its holders.
//!
//! The read starts on one holder. If that attempt fails, the next holder is tried (a failover). If
//! it is late, the next holder is tried alongside it (a hedge). The first verified copy wins.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep};

use super::attempt::{Attempt, Outcome, RunningAttempts, time_to_next_check};
use super::error::Error;
use super::events::Kind;
use super::job::{Purpose, ReadJob};
use super::reader::Reader;
use crate::backend::{self, Backoff, Member, ObjectRef, Overloaded};
use crate::ecbc::BackendSet;

/// A player's read goes to its stripe unless another holder is this many times less busy. A stripe
/// can serve only its own segments, so it should not sit idle while replicas do its work.
const STRIPE_PREFERENCE: usize = 2;

/// A hedge that would cost its window another round starts only once the read has taken this many
/// times its expected time.
const FORCED_HEDGE_FACTOR: u32 = 3;

/// The attempts to read one piece from its holders.
struct Race<'a> {
    reader: &'a Reader,
    job: &'a ReadJob,
    object: ObjectRef,
    holders: BackendSet,
    /// The holders on which an attempt has been started.
    tried: BackendSet,
    attempts: &'a RunningAttempts,
    /// The id and error of each backend that failed.
    failures: Vec<(usize, backend::Error)>,
    /// Whether this read has taken a token from the hedge budget. One token covers all its hedges.
    has_hedge_token: bool,
}

impl Reader {
    /// Returns the verified bytes of the first holder that supplies the piece. The caller may watch
    /// the `attempts` meanwhile.
    pub(super) async fn race(
        &self,
        job: &ReadJob,
        attempts: &RunningAttempts,
    ) -> Result<Vec<Bytes>, Error> {
        let mut race = Race {
            reader: self,
            job,
            object: job.request.piece.object_ref(job.title.id),
            holders: job.request.piece.holders,
            tried: BackendSet::EMPTY,
            attempts,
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
                running.push(race.next_holder()?.run(&object, job));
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
                        running.push(attempt.run(&object, job));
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

    /// Records that the `attempts` at a job's piece have lost to something that took `winner_took`.
    /// Returns whether that has exposed a failing backend.
    pub(super) fn cancel_losers(
        &self,
        job: &ReadJob,
        attempts: &RunningAttempts,
        winner_took: Duration,
    ) -> bool {
        let mut exposed_failure = false;
        for loser in attempts.to_vec() {
            let object = job.request.piece.object_ref(job.title.id);
            if loser.lose(&self.catalog.fleet, &object, winner_took) {
                self.note_failure(job, &loser.member);
                exposed_failure = true;
            }
        }
        exposed_failure
    }

    /// Counts a failed attempt and sends its event, if the read is for a client.
    fn note_failure(&self, job: &ReadJob, member: &Member) {
        if job.purpose.is_for_client() {
            member.errors.fetch_add(1, Relaxed);
            self.events.emit(&job.title, &job.request.piece, Kind::Failed, Some(member.id));
        }
    }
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
        let fleet = &self.reader.catalog.fleet;
        if !(untried & fleet.up()).is_empty() && self.attempts.none_is_up() {
            return self.start_attempt(Kind::Failover, true);
        }

        if !self.attempts.all_are_late(fleet, 1) {
            return None;
        }
        if !self.has_hedge_token && !self.reader.hedge_budget.try_spend(Instant::now()) {
            return None;
        }
        self.has_hedge_token = true;

        let allow_extra_round = self.attempts.all_are_late(fleet, FORCED_HEDGE_FACTOR);
        self.start_attempt(Kind::Hedge, allow_extra_round)
    }

    /// Records how an attempt ended, and returns the bytes if it won.
    fn finish(&mut self, attempt: &Arc<Attempt>, outcome: Outcome) -> Option<Vec<Bytes>> {
        self.attempts.remove(attempt);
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
                self.reader.note_failure(self.job, member);
                self.failures.push((member.id, error));
                return None;
            }
        };

        // Forget any damage to this copy. Another origin may have repaired it, or the earlier
        // corruption may have happened in transit.
        self.reader.damage.clear(title.id, request.piece.hash, BackendSet::of(member.id));
        if !attempt.is_late(&self.reader.catalog.fleet, 1) {
            member.update_health(|health| health.succeeded(self.object.len));
        }
        if self.job.purpose.is_for_client() {
            member.reads.fetch_add(1, Relaxed);
            member.read_bytes.fetch_add(self.object.len as u64, Relaxed);
            self.reader.metrics.observe_read(member.id, attempt.elapsed());
            self.reader.events.emit(title, &request.piece, attempt.kind, Some(member.id));
        }

        let exposed_failure = self.reader.cancel_losers(self.job, self.attempts, attempt.elapsed());
        if exposed_failure && self.has_hedge_token {
            self.reader.hedge_budget.refund();
        }
        Some(chunks)
    }

    /// Creates an attempt on the best holder that has not been tried.
    fn start_attempt(&mut self, kind: Kind, allow_extra_round: bool) -> Option<Arc<Attempt>> {
        let member = self.choose_holder(allow_extra_round)?;
        self.tried.insert(member.id);
        self.reader.metrics.count_attempt(kind);

        let attempt = Attempt::new(member, kind);
        self.attempts.add(attempt.clone());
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
