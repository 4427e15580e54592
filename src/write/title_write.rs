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
use crate::backend::{self, Key, Member};
use crate::catalog::{self, Epoch, Failures, Hash, Id, Transaction};
use crate::ecbc::BackendSet;

/// How long a look at a backend's marker is good for.
const MARKER_CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// A copy that takes this long, and several times what the first one took, gets a stand-in.
const SLOW_PUT_TIME: Duration = Duration::from_secs(2);
const SLOW_PUT_FACTOR: u32 = 4;

/// A write in progress. What it has pinned is safe from the sweeper until it is dropped.
pub struct TitleWrite<'a> {
    writer: &'a Writer,
    pub title: Id,
    /// Set by a write that changed nothing, which gives the background no cause to look again.
    pub changed_nothing: bool,
    epoch: Epoch,
    pinned: Mutex<Vec<Key>>,
    /// The backends that were written to, and when each was last seen to be itself.
    marker_checks: Mutex<HashMap<usize, Instant>>,
}

impl Writer {
    pub async fn start_write(&self, title: Id) -> Result<TitleWrite<'_>, Error> {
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

impl<'a> TitleWrite<'a> {
    /// Stores a new piece on the `wanted` backends, with stand-ins for those that fail, and returns
    /// its holders.
    pub async fn store(
        &self,
        hash: Hash,
        bytes: Bytes,
        wanted: BackendSet,
    ) -> Result<BackendSet, Error> {
        let (catalog, key) = (&self.writer.catalog, self.pin(hash).await);
        let needed = catalog.peek().roster.copies();
        let (holders, failures) = self
            .write(&key, bytes, wanted & catalog.fleet.available(), needed, BackendSet::EMPTY)
            .await;
        if holders.len() < needed {
            return Err(catalog::Error::TooFew { action: "a write", needed, failures }.into());
        }
        Ok(holders)
    }

    pub async fn pin(&self, hash: Hash) -> Key {
        let key = hash.key(self.title);
        self.writer.pins.pin(&key).await;
        self.pinned.lock().push(key.clone());
        key
    }

    /// Writes to all of `first`, and to further backends outside `except` until `needed` have it.
    pub async fn write(
        &self,
        key: &Key,
        bytes: Bytes,
        first: BackendSet,
        needed: usize,
        except: BackendSet,
    ) -> (BackendSet, Failures) {
        let catalog = &self.writer.catalog;
        let mut stand_ins = catalog.fleet.among(catalog.peek().roster.placed() - first - except);
        fastrand::shuffle(&mut stand_ins);
        // They are taken from the end, so the ones marked as out are the last resort.
        stand_ins.sort_by_cached_key(|member| member.state().is_available());

        let put = |member: Arc<Member>| {
            let bytes = bytes.clone();
            async move { (member.id, self.put(&member, key, bytes).await) }
        };
        let mut puts: FuturesUnordered<_> =
            catalog.fleet.among(first).into_iter().map(put).collect();
        let (mut holders, mut failures) = (BackendSet::EMPTY, Failures::default());
        let (started, mut patience, mut slow_puts) = (Instant::now(), None, 0);
        loop {
            while holders.len() + puts.len() - slow_puts < needed
                && let Some(member) = stand_ins.pop()
            {
                puts.push(put(member));
            }
            if puts.is_empty() || (puts.len() == slow_puts && holders.len() >= needed) {
                return (holders, failures);
            }
            tokio::select! {
                biased;
                Some((id, result)) = puts.next() => {
                    slow_puts = slow_puts.min(puts.len());
                    match result {
                        Ok(()) => {
                            holders.insert(id);
                            patience.get_or_insert(Instant::now() + SLOW_PUT_TIME.max(SLOW_PUT_FACTOR * started.elapsed()));
                        }
                        Err(error) => failures.0.push((id, error)),
                    }
                }
                () = sleep_until(patience.unwrap_or(started)), if patience.is_some() && slow_puts < puts.len() => {
                    (slow_puts, patience) = (puts.len(), Some(Instant::now() + SLOW_PUT_TIME));
                }
            }
        }
    }

    /// Waits for the right to name what was stored.
    pub async fn begin_commit(&self) -> Result<Transaction<'a>, Error> {
        let transaction = self.writer.catalog.begin().await?;
        if transaction.epoch() != self.epoch {
            return Err(Error::Conflict(Conflict::EpochChanged));
        }
        let used: BackendSet = self.marker_checks.lock().keys().copied().collect();
        if !used.is_subset(transaction.library().roster.all()) {
            return Err(Error::Conflict(Conflict::BackendDrained));
        }
        Ok(transaction)
    }

    async fn put(&self, member: &Member, key: &Key, bytes: Bytes) -> Result<(), backend::Error> {
        if self
            .marker_checks
            .lock()
            .get(&member.id)
            .is_none_or(|at| at.elapsed() > MARKER_CHECK_INTERVAL)
        {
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
