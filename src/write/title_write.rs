//! One write to one title: storing copies, and then naming them in the catalog.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::{Conflict, Error, Writer};
use crate::backend::{self, Key, Member, UploadTime};
use crate::catalog::{self, Epoch, Failures, Hash, Id, Transaction};
use crate::ecbc::BackendSet;

/// How long a write trusts a backend's marker before it reads the marker again. The marker shows
/// that the backend has not been wiped or swapped for another.
const MARKER_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Once one copy of a piece is stored, the other puts have at least this much longer. After that
/// they count as slow, and the piece is also sent to stand-ins.
const SLOW_PUT_TIME: Duration = Duration::from_secs(2);

/// The other puts also have at least this many times as long as the first copy took, so that a large
/// piece or a slow network does not make them all count as slow.
const SLOW_PUT_FACTOR: u32 = 4;

/// How often puts that are overdue, but whose backends keep pace, are judged again.
const PACE_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// A write in progress. The pieces that it has pinned are safe from the sweeper until it is dropped.
pub struct TitleWrite<'a> {
    pub(super) writer: &'a Writer,
    pub title: Id,
    /// Set this if the write changed nothing in the catalog. Otherwise, dropping the write asks the
    /// mover and the sweeper to look at the title again.
    pub changed_nothing: bool,
    /// This origin's epoch when the write began. The commit is refused in any other.
    epoch: Epoch,
    pinned: Mutex<Vec<Key>>,
    /// The ids of the backends that were written to, and when each one's marker was last checked.
    marker_checks: Mutex<HashMap<usize, Instant>>,
}

impl Writer {
    /// Begins a write to a title, first claiming an epoch if this origin has none.
    pub async fn start_write(&self, title: Id) -> Result<TitleWrite<'_>, Error> {
        self.catalog.fleet.note_use();
        let epoch = self.catalog.epoch().await?;
        Ok(TitleWrite {
            writer: self,
            title,
            changed_nothing: false,
            epoch,
            pinned: Mutex::default(),
            marker_checks: Mutex::default(),
        })
    }
}

impl TitleWrite<'_> {
    /// Stores a new piece on the `wanted` backends, or on stand-ins for those that fail, and
    /// returns its holders. Fails unless r+1 backends took it.
    pub async fn store(
        &self,
        hash: Hash,
        bytes: Bytes,
        wanted: BackendSet,
    ) -> Result<BackendSet, Error> {
        let catalog = &self.writer.catalog;
        let key = self.pin(hash).await;
        let needed = catalog.peek().roster.copies();
        let targets = wanted & catalog.fleet.available();

        let (holders, failures) = self.write(&key, bytes, targets, needed, BackendSet::EMPTY).await;
        if holders.len() < needed {
            return Err(catalog::Error::TooFew { action: "a write", needed, failures }.into());
        }
        Ok(holders)
    }

    /// Stores a shard of a row on those of `backends` that take it, and returns them.
    pub async fn store_only_on(
        &self,
        hash: Hash,
        bytes: Bytes,
        backends: BackendSet,
    ) -> BackendSet {
        let key = self.pin(hash).await;
        let targets = backends & self.writer.catalog.fleet.available();
        self.write(&key, bytes, targets, 0, BackendSet::EMPTY).await.0
    }

    /// Keeps the sweeper from deleting a piece until this write is dropped, and returns its key.
    pub async fn pin(&self, hash: Hash) -> Key {
        let key = hash.key(self.title);
        self.writer.pins.pin(&key).await;
        self.pinned.lock().push(key.clone());
        key
    }

    /// Writes an object to all of `targets`, and to stand-ins outside `excluded` until `needed`
    /// backends have it. Returns the backends that took it, and the errors of those that failed.
    pub async fn write(
        &self,
        key: &Key,
        bytes: Bytes,
        targets: BackendSet,
        needed: usize,
        excluded: BackendSet,
    ) -> (BackendSet, Failures) {
        let mut stand_ins = self.stand_ins(targets | excluded);
        let put = |member: Arc<Member>| {
            let bytes = bytes.clone();
            async move { (member.id, self.put(&member, key, bytes).await) }
        };
        let mut puts = FuturesUnordered::new();
        // The backends whose puts are running and do not count as slow.
        let mut awaited = BackendSet::EMPTY;
        for member in self.writer.catalog.fleet.among(targets) {
            awaited.insert(member.id);
            puts.push(put(member));
        }

        let started = Instant::now();
        let mut holders = BackendSet::EMPTY;
        let mut failures = Failures::default();
        // When the running puts will count as slow. It is unknown until one put has succeeded.
        let mut slow_at: Option<Instant> = None;
        // The upload of the first copy, by which the other backends' uploads are judged.
        let mut first_upload = None;
        loop {
            while holders.len() + awaited.len() < needed
                && let Some(member) = stand_ins.pop()
            {
                awaited.insert(member.id);
                puts.push(put(member));
            }

            // Slow puts go on, but are not relied on.
            let all_are_slow = awaited.is_empty();
            if puts.is_empty() || (all_are_slow && holders.len() >= needed) {
                return (holders, failures);
            }

            tokio::select! {
                biased;
                Some((id, result)) = puts.next() => {
                    awaited.remove(id);
                    match result {
                        Ok(()) => {
                            if holders.is_empty() {
                                let member = self.writer.catalog.fleet.get(id);
                                first_upload = member.and_then(|member| member.last_upload());
                            }
                            holders.insert(id);
                            let allowance = SLOW_PUT_TIME.max(SLOW_PUT_FACTOR * started.elapsed());
                            slow_at.get_or_insert(Instant::now() + allowance);
                        }
                        Err(error) => failures.0.push((id, error)),
                    }
                }
                () = sleep_until(slow_at.unwrap_or(started)), if slow_at.is_some() && !all_are_slow => {
                    let keeping_pace = self.keeping_pace(awaited, first_upload);
                    let wait = if keeping_pace == awaited { PACE_CHECK_INTERVAL } else { SLOW_PUT_TIME };
                    awaited = keeping_pace;
                    slow_at = Some(Instant::now() + wait);
                }
            }
        }
    }

    /// Those of `backends` that are busy with uploads which go about as fast as `reference` did. A
    /// put to one of them is only waiting for its turn on a shared link, and a stand-in would add
    /// to that link's load.
    fn keeping_pace(&self, backends: BackendSet, reference: Option<UploadTime>) -> BackendSet {
        let Some(reference) = reference else {
            return BackendSet::EMPTY;
        };
        let is_on_time = |upload: &UploadTime| {
            let relative_size = upload.bytes as f64 / reference.bytes as f64;
            let expected = reference.elapsed.mul_f64(relative_size);
            upload.elapsed < SLOW_PUT_TIME.max(SLOW_PUT_FACTOR * expected)
        };

        let mut keeping_pace = BackendSet::EMPTY;
        for member in self.writer.catalog.fleet.among(backends) {
            let running = member.running_uploads();
            if !running.is_empty() && running.iter().chain(&member.last_upload()).all(is_on_time) {
                keeping_pace.insert(member.id);
            }
        }
        keeping_pace
    }

    /// The backends outside `excluded` that may take a copy, in random order. Callers take them from
    /// the end, so the unavailable ones are at the front, as the last resort.
    fn stand_ins(&self, excluded: BackendSet) -> Vec<Arc<Member>> {
        let catalog = &self.writer.catalog;
        let mut stand_ins = catalog.fleet.among(catalog.peek().roster.placed() - excluded);
        fastrand::shuffle(&mut stand_ins);
        stand_ins.sort_by_cached_key(|member| member.state().is_available());
        stand_ins
    }

    /// Begins the transaction that names the stored copies in the catalog. Fails if the copies may
    /// be gone: another origin may have swept them, or one of their backends has left the store.
    pub async fn begin_commit(&self) -> Result<Transaction, Error> {
        let transaction = self.writer.catalog.begin_for(self.title).await?;
        if transaction.epoch() != self.epoch {
            return Err(Error::Conflict(Conflict::EpochChanged));
        }
        let used: BackendSet = self.marker_checks.lock().keys().copied().collect();
        if !used.is_subset(transaction.library().roster.all()) {
            return Err(Error::Conflict(Conflict::BackendDrained));
        }
        Ok(transaction)
    }

    /// Writes one copy, after checking the backend's marker if that is due.
    async fn put(&self, member: &Member, key: &Key, bytes: Bytes) -> Result<(), backend::Error> {
        let last_check = self.marker_checks.lock().get(&member.id).copied();
        if last_check.is_none_or(|checked| checked.elapsed() > MARKER_CHECK_INTERVAL) {
            self.writer.catalog.check_marker(member).await?;
            self.marker_checks.lock().insert(member.id, Instant::now());
        }

        let written = member.put(key, bytes).await;
        if let Err(error @ backend::Error::Refused(_)) = &written {
            member.set_last_error(format!("a write was {error}"));
        }
        written
    }
}

impl Drop for TitleWrite<'_> {
    fn drop(&mut self) {
        self.writer.pins.unpin(&self.pinned.lock());
        if !self.changed_nothing {
            self.writer.changed_titles.mark_for_move_and_sweep(self.title);
        }
    }
}
