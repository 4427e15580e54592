//! Changing the catalog: appending entries to the log, and writing snapshots.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::MutexGuard;

use super::gather::{Answers, EXTRA_WAIT, SNAPSHOT_EXTRA_WAIT, gather};
use super::log_state::{LogState, OwnEpoch};
use super::record::{CATALOG, Epoch, LOG, Name, Position, Record};
use super::{Catalog, Change, Error, Library, Roster, offload};
use crate::backend::{self, Key, Member};
use crate::ecbc::BackendSet;

/// A snapshot is due when the log outweighs the last one, so that each change pays a constant share.
/// An entry weighs at least a disk block, and a snapshot at least 256 entries.
const MIN_ENTRY_BYTES: usize = 4 << 10;
const MIN_SNAPSHOT_BYTES: usize = 1 << 20;

/// The sole right to change the catalog. While it is held, the library is exactly what is stored.
pub struct Transaction<'a> {
    catalog: &'a Catalog,
    log_state: MutexGuard<'a, LogState>,
}

impl Catalog {
    /// Waits for the right to change the catalog, claiming an epoch if this origin has none.
    pub async fn begin(&self) -> Result<Transaction<'_>, Error> {
        self.writable()?;
        let mut transaction = Transaction { catalog: self, log_state: self.log_state.lock().await };
        if transaction.log_state.own_epoch.is_none() {
            *self.cached_epoch.lock() = None;
            self.claim_epoch(&mut transaction.log_state).await?;
        }
        let own_epoch = transaction.own_epoch()?;
        if own_epoch.in_doubt || own_epoch.bytes_until_snapshot == 0 {
            transaction.checkpoint().await?;
        }
        *self.cached_epoch.lock() = Some(transaction.epoch());
        Ok(transaction)
    }

    /// This origin's epoch, claimed now if need be, without waiting for commits in progress.
    pub async fn epoch(&self) -> Result<Epoch, Error> {
        self.writable()?;
        let held = *self.cached_epoch.lock();
        match held {
            Some(epoch) => Ok(epoch),
            None => Ok(self.begin().await?.epoch()),
        }
    }

    /// Whether a snapshot now would settle a failed write, or bring a live backend up to date.
    pub async fn wants_checkpoint(&self) -> bool {
        let wants = |own_epoch: &OwnEpoch| {
            own_epoch.in_doubt || !(own_epoch.lagging & self.fleet.available()).is_empty()
        };
        self.log_state.lock().await.own_epoch.as_ref().is_some_and(wants)
    }
}

impl Transaction<'_> {
    pub fn library(&self) -> Arc<Library> {
        self.catalog.library()
    }

    /// The epoch that changes go into. Work that spans transactions is safe from other writers'
    /// sweeps only if this stays the same.
    pub fn epoch(&self) -> Epoch {
        self.log_state.epoch().unwrap_or_default()
    }

    /// Makes `changes` durable, all or none, and then visible. After an error they may still take
    /// effect, until the next snapshot decides.
    pub async fn commit(mut self, changes: Vec<Change>) -> Result<(), Error> {
        let (catalog, before) = (self.catalog, self.library());
        for change in &changes {
            if let Change::Put { name, .. } | Change::Remove { name } = change {
                catalog.former_titles.lock().extend(before.titles.get(name).map(Arc::downgrade));
            }
        }
        let (store, position) = (catalog.store, self.take_next_position()?);
        let mut library = Library::clone(&before);
        let (record, library) = offload(changes.iter().map(Change::file_count).sum(), move || {
            let record = Record::new(store, Name::Entry(position), &changes);
            changes.into_iter().for_each(|change| library.apply(change));
            (record, library)
        })
        .await;
        // A new shape starts with the old quorum as its `former` and ends by dropping that, so the
        // roster that has a `former` speaks for both sides of the change.
        let roster = if library.roster.former.is_some() { &library.roster } else { &before.roster };
        if library.roster != before.roster {
            catalog.addresses.update_fleet(roster, &catalog.fleet);
        }
        let holders = self.replicate(&record, roster, EXTRA_WAIT).await;
        let holders = holders.inspect_err(|_| {
            catalog.addresses.update_fleet(&catalog.peek().roster, &catalog.fleet)
        })?;
        let own_epoch = self.own_epoch()?;
        own_epoch.lagging |= roster.record_holders() - holders;
        own_epoch.bytes_until_snapshot =
            own_epoch.bytes_until_snapshot.saturating_sub(record.len().max(MIN_ENTRY_BYTES));
        catalog.publish(library);
        Ok(())
    }

    /// Writes a snapshot, which voids whatever failed writes and older epochs have left anywhere.
    pub async fn checkpoint(&mut self) -> Result<(), Error> {
        let (position, library) = (self.take_next_position()?, self.library());
        let roster = library.roster.clone();
        let record = self.catalog.encode_snapshot(library, position).await;
        let holders = self.replicate(&record, &roster, SNAPSHOT_EXTRA_WAIT).await?;
        let own_epoch = self.own_epoch()?;
        own_epoch.lagging = roster.record_holders() - holders;
        own_epoch.bytes_until_snapshot = record.len().max(MIN_SNAPSHOT_BYTES);
        for member in self.catalog.fleet.among(holders) {
            tokio::spawn(async move { delete_voided_records(&member, position).await });
        }
        Ok(())
    }

    /// Takes the next position. Until a record is acknowledged there, we are unsure what it holds.
    fn take_next_position(&mut self) -> Result<Position, Error> {
        let own_epoch = self.own_epoch()?;
        (own_epoch.last_tried, own_epoch.in_doubt) = (own_epoch.last_tried.next(), true);
        Ok(own_epoch.last_tried)
    }

    /// Writes a record to every keeper, and returns those that took it and know of no newer epoch.
    async fn replicate(
        &mut self,
        record: &Record,
        roster: &Roster,
        wait_for_others: Duration,
    ) -> Result<BackendSet, Error> {
        let catalog = self.catalog;
        let enough = |answers: &Answers<_>| roster.is_durable_on(answers.backends());
        let write = |member: Arc<Member>| async move {
            catalog.check_marker(&member).await?;
            record.write(&member).await?;
            catalog.checked_listing(&member).await
        };
        let record_holders = catalog.fleet.among(roster.record_holders());
        let extra_wait = |answers: &_| enough(answers).then_some(wait_for_others);
        let listings = gather(record_holders, catalog.fleet.available(), extra_wait, write).await;
        let superseded = listings.newest_epoch() > self.epoch();
        if enough(&listings) && !superseded {
            let own_epoch = self.own_epoch()?;
            own_epoch.in_doubt = false;
            self.log_state.position = Some(own_epoch.last_tried);
            self.log_state.durable_position = self.log_state.position;
            return Ok(listings.backends());
        }
        catalog.delete_unacknowledged(&record.keys(), listings.backends()).await;
        if superseded {
            self.log_state.give_up_epoch();
            let _ = catalog.catch_up(&mut self.log_state, None).await;
            return Err(catalog.writable().err().unwrap_or(Error::Contended));
        }
        Err(Error::TooFew {
            action: "a change",
            needed: roster.copies(),
            failures: listings.failures,
        })
    }

    fn own_epoch(&mut self) -> Result<&mut OwnEpoch, Error> {
        self.log_state.own_epoch.as_mut().ok_or(Error::Contended)
    }
}

/// Deletes the records that a backend's snapshot at `position` has voided. What this misses, the
/// next one gets.
async fn delete_voided_records(member: &Member, position: Position) -> Result<(), backend::Error> {
    for folder in [CATALOG, LOG].map(Key::trusted) {
        for object in member.list(&folder).await? {
            if Name::owner(&object).is_some_and(|name| name.is_voided_by(position))
                && let Ok(key) = folder.join(&object)
            {
                member.delete(&key).await?;
            }
        }
    }
    Ok(())
}
