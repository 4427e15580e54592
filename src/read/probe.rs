//! Probes the backends, to notice when an idle one fails and when a failed one recovers.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;

use super::reader::Reader;
use super::sample::similar_piece;
use crate::backend::health::{Health, State};
use crate::backend::{BytesReceived, Error, Member, ObjectRef};
use crate::catalog::Library;

/// The time between probes of a backend that is up, while the store is in use and while it is idle.
const INTERVAL_WHEN_UP: Duration = Duration::from_secs(1);
const IDLE_INTERVAL_WHEN_UP: Duration = Duration::from_secs(10);

/// The time between probes of a backend that has just failed, or is in any other state.
const INTERVAL_WHEN_NOT_UP: Duration = Duration::from_millis(500);

/// The same for an idle store, once the outage has lasted for [`LONG_OUTAGE`].
const IDLE_INTERVAL_WHEN_NOT_UP: Duration = Duration::from_secs(6);
const LONG_OUTAGE: Duration = Duration::from_secs(10);

/// The most probes in flight on a slow backend, so that it gets no more than it can finish.
const MAX_PROBES_WHEN_SLOW: usize = 2;

impl Reader {
    /// Keeps two tasks running for each member of the fleet: one probes it, and one diagnoses its
    /// failed reads. Never returns.
    pub async fn probe(self: Arc<Self>) {
        // Tasks are keyed by the member's identity, so a replaced member gets a new task.
        let identity = |member: &Arc<Member>| Arc::as_ptr(member).addr();
        let mut tasks = HashMap::new();
        loop {
            let members = self.catalog.fleet.members();
            tasks.retain(|probed, _| members.iter().any(|member| identity(member) == *probed));

            for member in members.iter() {
                tasks.entry(identity(member)).or_insert_with(|| {
                    let probes = tokio::spawn(self.clone().probe_backend(member.clone()));
                    let diagnoses = tokio::spawn(self.clone().diagnose_suspects(member.clone()));
                    [probes, diagnoses].map(AbortOnDropHandle::new)
                });
            }
            sleep(INTERVAL_WHEN_NOT_UP).await;
        }
    }

    /// Probes one backend at intervals. Probes may overlap, so that one that hangs does not delay
    /// noticing a recovery.
    async fn probe_backend(self: Arc<Self>, member: Arc<Member>) {
        let mut probes = FuturesUnordered::new();
        let mut last_probe: Option<Instant> = None;
        let mut tick = Instant::now();
        loop {
            tokio::select! {
                biased;
                () = tokio::time::sleep_until(tick) => {
                    let now = Instant::now();
                    tick = now + INTERVAL_WHEN_NOT_UP;
                    let is_due = last_probe.is_none_or(|at| now >= at + self.probe_interval(&member));
                    let has_room = member.state() != State::Slow || probes.len() < MAX_PROBES_WHEN_SLOW;
                    if is_due && has_room {
                        last_probe = Some(now);
                        probes.push(self.probe_once(&member));
                    }
                }
                Some(()) = probes.next() => if member.is_up() {
                    probes.clear();
                },
            }
        }
    }

    fn probe_interval(&self, member: &Member) -> Duration {
        let is_idle = self.catalog.fleet.is_idle();
        if member.is_sound() {
            return if is_idle { IDLE_INTERVAL_WHEN_UP } else { INTERVAL_WHEN_UP };
        }
        let is_lasting = member.outage().is_some_and(|outage| outage >= LONG_OUTAGE);
        if is_idle && is_lasting { IDLE_INTERVAL_WHEN_NOT_UP } else { INTERVAL_WHEN_NOT_UP }
    }

    /// Checks a backend's marker. If failed reads took the backend out of use, also reads a piece
    /// of about their size, and updates the backend's health from the result.
    async fn probe_once(&self, member: &Member) {
        if let Err(error) = self.catalog.check_marker(member).await {
            member.record_failure(None, error.to_string());
            return;
        }
        let Some(failed_read) = member.largest_failed_read() else {
            return;
        };
        if member.is_up() {
            return;
        }

        // The failed read may have met one corrupt copy on a healthy backend, so half of the probes
        // look for another piece of a similar size.
        let library = self.catalog.library();
        let try_another = fastrand::bool();
        let substitute =
            if try_another { similar_piece(&library, member.id, &failed_read) } else { None };
        let found_no_substitute = try_another && substitute.is_none();
        let object = substitute.unwrap_or(failed_read);

        let started = Instant::now();
        match member.read(&object, &BytesReceived::default()).await {
            Ok(_) => {
                if started.elapsed() > self.catalog.fleet.expected_time(member.id, object.len) {
                    member.update_health(Health::mark_slow);
                } else {
                    member.update_health(Health::clear_failures);
                }
            }
            // The backend answered properly, and the piece may have been swept since it failed.
            Err(Error::Missing) => member.update_health(Health::clear_failures),
            // A corrupt orphan would keep the backend down forever: nothing repairs an orphan, and
            // nothing sweeps a backend that is down.
            Err(Error::Corrupt(_)) if found_no_substitute => {
                if self.is_orphan(&library, member.id, &object).await {
                    member.update_health(Health::clear_failures);
                }
            }
            // With no other piece to judge by, unreadable copies must not keep the backend down.
            Err(error) if found_no_substitute && !error.is_damage() => {
                if let Err(Error::Corrupt(_)) = self.diagnose(member, &object, error).await {
                    member.update_health(Health::clear_failures);
                }
            }
            Err(_) => {}
        }
    }

    /// Whether `backend`'s copy of `object` is known to be one that the catalog does not list.
    async fn is_orphan(&self, library: &Library, backend: usize, object: &ObjectRef) -> bool {
        let id = object.key.as_str().split('/').nth(1).and_then(|id| id.parse().ok());
        let Some(stored) = id.and_then(|id| library.title_by_id(id)) else {
            return true;
        };
        self.title_uncached(stored).await.is_ok_and(|title| {
            let mut pieces = title.pieces();
            !pieces.any(|(_, piece)| piece.crc == object.crc && piece.holders.contains(backend))
        })
    }
}
