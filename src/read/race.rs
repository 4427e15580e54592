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
use super::request_limiter::Lanes;
use crate::backend::{self, BytesReceived, Member, ObjectRef, Overloaded, Priority, SpeedEstimate};
use crate::catalog::{Piece, Title};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// How often a read that is taking a while is looked at.
const TICK: Duration = Duration::from_millis(10);

/// A player's read leaves its stripe only for a holder that is this many times less busy. A stripe
/// can serve nothing but its own segments, so it must never be the one to run out of work.
const LOYALTY: usize = 2;

/// A hedge that would cost its window another round waits until the read is this many times late.
const DESPERATE: u32 = 3;

/// A piece to read, and for whom.
#[derive(Clone)]
pub struct Errand {
    pub title: Arc<Title>,
    pub want: PieceRequest,
    pub purpose: Purpose,
    pub lanes: Option<Arc<Lanes>>,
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
    errand: &'a Errand,
    blob: ObjectRef,
    holders: BackendSet,
    tried: BackendSet,
    runners: Vec<Arc<Runner>>,
    failures: Vec<(usize, backend::Error)>,
    /// Whether a hedge has been paid for, which covers any that follow.
    paid: bool,
}

/// One holder's attempt.
struct Runner {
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
        let want = PieceRequest { path: path.clone(), piece: piece.clone(), leg: None };
        let errand = Errand { title: title.clone(), want, purpose: Purpose::Repair, lanes: None };
        Ok(self.race(&errand).await?.concat().into())
    }

    pub(super) async fn race(&self, errand: &Errand) -> Result<Vec<Bytes>, Error> {
        let mut race = Race {
            reader: self,
            errand,
            blob: errand.want.piece.object_ref(errand.title.id),
            holders: errand.want.piece.holders,
            tried: BackendSet::EMPTY,
            runners: Vec::new(),
            failures: Vec::new(),
            paid: false,
        };
        self.hedges.earn();
        let (blob, begun) = (race.blob.clone(), Instant::now());
        let mut running = FuturesUnordered::new();
        loop {
            if running.is_empty() {
                running.push(run(race.next_holder()?, &blob, errand));
            }
            let waited = begun.elapsed();
            let pause =
                SpeedEstimate::MIN_LATE_AFTER.saturating_sub(waited).max(TICK).max(waited / 16);
            tokio::select! {
                biased;
                Some((runner, outcome)) = running.next() => {
                    if let Some(chunks) = race.finish(&runner, outcome) {
                        return Ok(chunks);
                    }
                }
                () = sleep(pause) => running.extend(race.hedge().map(|runner| run(runner, &blob, errand))),
            }
        }
    }
}

async fn run(runner: Arc<Runner>, blob: &ObjectRef, errand: &Errand) -> (Arc<Runner>, Outcome) {
    let member = &runner.member;
    let priority =
        if errand.purpose == Purpose::Repair { Priority::Repair } else { Priority::Viewer };
    let attempt = async {
        let _lane = match &errand.lanes {
            Some(lanes) => lanes.enter(member.id).await,
            None => None,
        };
        let _ticket = member.acquire_read_permit(priority).await?;
        runner.started.get_or_init(|| (Instant::now(), member.read_bytes.load(Relaxed)));
        Ok(member.read(blob, &runner.progress).await)
    };
    let outcome = attempt.await;
    (runner, outcome)
}

impl Race<'_> {
    /// The first holder to try, or the next after all that were running have failed.
    fn next_holder(&mut self) -> Result<Arc<Runner>, Error> {
        if self.holders.is_subset(self.tried) {
            self.holders |= self.present_holders();
        }
        let kind = match self.errand.purpose {
            _ if !self.tried.is_empty() => Kind::Failover,
            Purpose::ReadAhead(_) => Kind::Ahead,
            _ => Kind::Read,
        };
        self.enter(kind, true).ok_or_else(|| match self.failures.len() < self.tried.len() {
            true => Overloaded.into(),
            false => Error::Unavailable(std::mem::take(&mut self.failures)),
        })
    }

    /// A further holder to race, if all that are running are behind and we can afford one.
    fn hedge(&mut self) -> Option<Arc<Runner>> {
        let Reader { catalog, hedges, .. } = self.reader;
        let (untried, up) = (self.holders - self.tried, catalog.fleet.up());
        if untried.is_empty() {
            return None;
        }
        if !(untried & up).is_empty() && self.runners.iter().all(|runner| !runner.member.is_up()) {
            return self.enter(Kind::Failover, true);
        }
        let all_late = |times| self.runners.iter().all(|runner| self.is_late(runner, times));
        if !(all_late(1) && (self.paid || hedges.spend(Instant::now()))) {
            return None;
        }
        let must = all_late(DESPERATE);
        self.paid = true;
        self.enter(Kind::Hedge, must)
    }

    /// Records how an attempt ended, and returns the bytes if it won.
    fn finish(&mut self, runner: &Arc<Runner>, outcome: Outcome) -> Option<Vec<Bytes>> {
        self.runners.retain(|other| !Arc::ptr_eq(other, runner));
        let (member, Errand { title, want, .. }) = (&runner.member, self.errand);
        let chunks = match outcome.ok()? {
            Ok(chunks) => chunks,
            Err(error) => {
                tracing::debug!(
                    "backend {} could not supply {}: {error}",
                    member.id,
                    self.blob.key
                );
                if matches!(error, backend::Error::Missing | backend::Error::Corrupt(_)) {
                    self.reader.damage.report(title.id, &want.piece, member.id);
                }
                self.note_failure(member);
                self.failures.push((member.id, error));
                return None;
            }
        };
        // Another origin may have mended the copy, or the fault may have been on the wire.
        self.reader.damage.clear(title.id, want.piece.hash, BackendSet::of(member.id));
        if !self.is_late(runner, 1) {
            member.update_health(|health| health.succeeded(self.blob.len));
        }
        if self.errand.purpose != Purpose::Repair {
            member.reads.fetch_add(1, Relaxed);
            member.read_bytes.fetch_add(self.blob.len as u64, Relaxed);
            self.reader.metrics.observe_read(member.id, runner.elapsed());
            self.reader.events.emit(title, &want.piece, runner.kind, Some(member.id));
        }
        let outrun = self.runners.iter().filter(|loser| self.call_off(loser, runner)).count();
        if outrun > 0 && self.paid {
            self.reader.hedges.refund();
        }
        Some(chunks)
    }

    /// Calls off a loser, and says whether its backend is to blame: it was late, took much longer
    /// than the winner, and was not merely busy delivering our other reads.
    fn call_off(&self, loser: &Runner, winner: &Runner) -> bool {
        let Some(&(_, delivered)) = loser.started.get() else {
            return false;
        };
        let busy = loser.member.read_bytes.load(Relaxed) - delivered >= self.blob.len as u64;
        let blamed = !busy && self.is_late(loser, 1) && loser.elapsed() > 2 * winner.elapsed();
        if blamed {
            let why = format!("a read was outrun after {} ms", loser.elapsed().as_millis());
            loser.member.record_failure(Some(&self.blob), why);
            self.note_failure(&loser.member);
        } else if loser.progress.bytes() == 0 {
            loser.member.record_wait(loser.elapsed());
        }
        blamed
    }

    fn note_failure(&self, member: &Member) {
        let Errand { title, want, purpose, .. } = self.errand;
        if *purpose != Purpose::Repair {
            member.errors.fetch_add(1, Relaxed);
            self.reader.events.emit(title, &want.piece, Kind::Failed, Some(member.id));
        }
    }

    fn is_late(&self, runner: &Runner, times: u32) -> bool {
        let (elapsed, fleet) = (runner.elapsed(), &self.reader.catalog.fleet);
        elapsed >= SpeedEstimate::MIN_LATE_AFTER
            && elapsed >= times * fleet.expected_time(runner.member.id, runner.progress.bytes())
    }

    /// Enters the best holder that has not been tried. Those marked as out come last.
    fn enter(&mut self, kind: Kind, must: bool) -> Option<Arc<Runner>> {
        let members = self.reader.catalog.fleet.among(self.holders - self.tried);
        let any_up = members.iter().any(|member| member.is_up());
        let members: Vec<_> =
            members.into_iter().filter(|member| member.is_up() || !any_up).collect();
        let find = |id| members.iter().find(|member| member.id == id);
        let member = match (&self.errand.lanes, self.errand.want.leg) {
            (Some(lanes), Some(leg)) => {
                let candidates = members.iter().map(|member| member.id).collect();
                let busy = |id| find(id).map_or(0, |member| member.in_flight());
                find(lanes.assign(leg, candidates, must, busy)?)?
            }
            _ => {
                let home = self.home();
                let load = |member: &&Arc<Member>| match Some(member.id) == home {
                    true => (member.in_flight() / LOYALTY, false),
                    false => (member.in_flight(), true),
                };
                members.iter().min_by_key(load)?
            }
        };
        self.tried.insert(member.id);
        self.reader.metrics.count_attempt(kind);
        let runner = Runner {
            member: member.clone(),
            kind,
            progress: BytesReceived::default(),
            started: OnceLock::new(),
        };
        self.runners.push(Arc::new(runner));
        self.runners.last().cloned()
    }

    /// Where a lone read starts.
    fn home(&self) -> Option<usize> {
        if let Purpose::ReadAhead(backend) = self.errand.purpose {
            return Some(backend);
        }
        let roster = &self.reader.catalog.peek().roster;
        let Some(slot) = self.errand.want.piece.slot else {
            return self.holders.first();
        };
        let anywhere = || self.holders.iter().nth(slot.index as usize % self.holders.len().max(1));
        roster.layout.home(slot.index).map(|place| roster.id(place)).or_else(anywhere)
    }

    /// Who holds the piece by today's catalog. A long response may outlast a move.
    fn present_holders(&self) -> BackendSet {
        let Errand { title, want, .. } = self.errand;
        let library = self.reader.catalog.peek();
        let file = library.titles.get(&title.name).and_then(|title| title.files.get(&want.path));
        let same =
            file.and_then(|file| file.pieces().iter().find(|piece| piece.hash == want.piece.hash));
        same.map(|piece| piece.holders).unwrap_or_default()
    }
}

impl Runner {
    fn elapsed(&self) -> Duration {
        self.started.get().map(|(at, _)| at.elapsed()).unwrap_or_default()
    }
}
