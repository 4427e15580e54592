//! The right to change a part of the catalog.
//!
//! Transactions on different titles run at the same time, and their changes share log entries. Each
//! holds its locks until its changes are published, so none builds on a change that may yet fail.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::log_state::{Locks, QueuedChanges};
use super::record::Epoch;
use super::{Catalog, Change, Error, Id, Library};

/// While this is held, the roster and the part of the library that it covers do not change.
pub struct Transaction {
    catalog: Arc<Catalog>,
    epoch: Epoch,
    locks: Locks,
}

impl Catalog {
    /// Waits for the sole right to change anything, the roster included.
    pub async fn begin(self: &Arc<Self>) -> Result<Transaction, Error> {
        self.writable()?;
        let store = self.store_lock.clone().write_owned().await;
        self.begin_with(Locks::Store { _store: store }).await
    }

    /// Waits for the right to change one title, with its key and its settings. It need not exist.
    pub async fn begin_for(self: &Arc<Self>, title: Id) -> Result<Transaction, Error> {
        self.writable()?;
        let title = self.title_locks.lock(title).await;
        let store = self.store_lock.clone().read_owned().await;
        self.begin_with(Locks::Shared { _store: store, _title: Some(title) }).await
    }

    /// Begins a transaction whose changes touch no title and depend on none.
    pub async fn begin_shared(self: &Arc<Self>) -> Result<Transaction, Error> {
        self.writable()?;
        let store = self.store_lock.clone().read_owned().await;
        self.begin_with(Locks::Shared { _store: store, _title: None }).await
    }

    async fn begin_with(self: &Arc<Self>, locks: Locks) -> Result<Transaction, Error> {
        let epoch = self.epoch().await?;
        Ok(Transaction { catalog: self.clone(), epoch, locks })
    }

    /// This origin's epoch. If it has none, or if its last write failed, this first makes sure that
    /// the backends store exactly the published library. Otherwise it does not wait.
    pub async fn epoch(&self) -> Result<Epoch, Error> {
        self.writable()?;
        if let Some(epoch) = *self.ready_epoch.lock() {
            return Ok(epoch);
        }

        let state = &mut *self.log_state.lock().await;
        self.writable()?;
        if state.own_epoch.is_none() {
            let newest = self.catch_up(state, None).await?;
            self.writable()?;
            self.claim_epoch(state, newest, None).await?;
        }
        self.write_snapshot_if_due(state).await?;
        state.epoch().ok_or(Error::Contended)
    }
}

impl Transaction {
    /// The library to which this transaction's changes will apply.
    pub fn library(&self) -> Arc<Library> {
        self.catalog.library()
    }

    /// The epoch that changes go into. Work that spans transactions is safe from other writers'
    /// sweeps only if this stays the same.
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Writes `changes` in one entry, so that all or none take effect, and then publishes them.
    /// After an error they may still take effect, until the next snapshot decides.
    pub async fn commit(self, changes: Vec<Change>) -> Result<(), Error> {
        let Self { catalog, epoch, locks } = self;
        let (reply, outcome) = oneshot::channel();
        catalog.queue.lock().push(QueuedChanges { changes, epoch, locks, reply });

        // The entry may hold the changes of others, so a caller that gives up must not cancel it.
        tokio::spawn(async move { catalog.write_queue().await });
        outcome.await.unwrap_or(Err(Error::Interrupted))
    }

    /// Writes a snapshot, which voids whatever failed writes and older epochs have left anywhere.
    pub async fn write_snapshot(&self) -> Result<(), Error> {
        let state = &mut *self.catalog.log_state.lock().await;
        if state.epoch() != Some(self.epoch) {
            return Err(self.catalog.lost_epoch());
        }
        self.catalog.write_snapshot(state).await
    }
}
