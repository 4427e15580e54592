//! Changing the catalog: appending entries to the log, and writing snapshots.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::MutexGuard;

use super::format::FORMAT;
use super::gather::{Answers, EXTRA_WAIT, SNAPSHOT_EXTRA_WAIT, gather};
use super::log_state::{LogState, OwnEpoch};
use super::marker::Marker;
use super::record::{CATALOG, Epoch, LOG, Name, Position, Record};
use super::{Catalog, Change, Date, Error, Library, Roster, dating, offload, upgrade};
use crate::backend::{self, Key, Member};
use crate::ecbc::BackendSet;

/// An entry counts as at least one disk block toward the size of the log.
const MIN_ENTRY_BYTES: usize = 4 << 10;

/// A snapshot is due when the log has grown as large as the last snapshot, so that the cost of
/// snapshots per change is constant. A snapshot counts as at least this size, which is 256 entries.
const MIN_SNAPSHOT_BYTES: usize = 1 << 20;

/// The exclusive right to change the catalog. While it is held, the published library is exactly
/// what the backends store.
pub struct Transaction<'a> {
    catalog: &'a Catalog,
    log_state: MutexGuard<'a, LogState>,
}

impl Catalog {
    /// Waits for the right to change the catalog, claiming an epoch if this origin has none.
    pub async fn begin(&self) -> Result<Transaction<'_>, Error> {
        self.writable()?;
        let log_state = self.log_state.lock().await;
        let mut transaction = Transaction { catalog: self, log_state };

        if transaction.log_state.own_epoch.is_none() {
            *self.cached_epoch.lock() = None;
            self.claim_epoch(&mut transaction.log_state).await?;
        }

        let own = transaction.own_epoch()?;
        if own.in_doubt || own.bytes_until_snapshot == 0 {
            transaction.write_snapshot().await?;
        }

        *self.cached_epoch.lock() = Some(transaction.epoch());
        Ok(transaction)
    }

    /// This origin's epoch, which is claimed now if there is none. Once there is one, this does not
    /// wait for commits in progress.
    pub async fn epoch(&self) -> Result<Epoch, Error> {
        self.writable()?;
        let cached = *self.cached_epoch.lock();
        match cached {
            Some(epoch) => Ok(epoch),
            None => Ok(self.begin().await?.epoch()),
        }
    }

    /// Whether a snapshot now would void a failed write, or bring an available backend up to date.
    pub async fn needs_snapshot(&self) -> bool {
        let state = self.log_state.lock().await;
        let Some(own) = &state.own_epoch else {
            return false;
        };
        let can_catch_up = own.lagging & self.fleet.available();
        own.in_doubt || !can_catch_up.is_empty()
    }
}

impl Transaction<'_> {
    /// The library to which this transaction's changes will apply.
    pub fn library(&self) -> Arc<Library> {
        self.catalog.library()
    }

    /// The epoch that changes go into. Work that spans transactions is safe from other writers'
    /// sweeps only if this stays the same.
    pub fn epoch(&self) -> Epoch {
        self.log_state.epoch().unwrap_or_default()
    }

    /// Writes `changes` as one entry, so that all or none take effect, and then publishes them.
    /// After an error they may still take effect, until the next snapshot decides.
    pub async fn commit(mut self, mut changes: Vec<Change>) -> Result<(), Error> {
        let catalog = self.catalog;
        let before = self.library();
        for change in &changes {
            if let Change::Put { name, .. } | Change::Remove { name } = change
                && let Some(title) = before.titles.get(name)
            {
                catalog.former_titles.lock().push(Arc::downgrade(title));
            }
        }

        let store = catalog.store;
        let position = self.take_next_position()?;
        let file_count = changes.iter().map(Change::file_count).sum();
        let mut after = Library::clone(&before);
        let encode_and_apply = move || {
            dating::date_changes(&after, &mut changes, Date::now());
            let record = Record::new(FORMAT, store, Name::Entry(position), &changes);
            for change in changes {
                after.apply(change);
            }
            (record, after)
        };
        let (record, after) = offload(file_count, encode_and_apply).await;

        // An entry that changes the roster must be durable under both the old and the new one. A
        // reshape begins by setting `former` to the old quorum and ends by clearing it, so whichever
        // of the two rosters has a `former` covers both.
        let roster = if after.roster.former.is_some() { &after.roster } else { &before.roster };
        if after.roster != before.roster {
            catalog.addresses.update_fleet(roster, &catalog.fleet);
        }

        let holders = match self.replicate(&record, roster, EXTRA_WAIT).await {
            Ok(holders) => holders,
            Err(error) => {
                // The fleet may have been updated for a roster that did not take effect.
                catalog.addresses.update_fleet(&catalog.peek().roster, &catalog.fleet);
                return Err(error);
            }
        };

        let entry_bytes = record.len().max(MIN_ENTRY_BYTES);
        let own = self.own_epoch()?;
        own.lagging |= roster.record_holders() - holders;
        own.bytes_until_snapshot = own.bytes_until_snapshot.saturating_sub(entry_bytes);

        catalog.publish(after);
        Ok(())
    }

    /// Writes a snapshot, which voids whatever failed writes and older epochs have left anywhere.
    /// If the library has an older format, this snapshot upgrades it.
    pub async fn write_snapshot(&mut self) -> Result<(), Error> {
        let position = self.take_next_position()?;
        let old_format = self.catalog.format();
        let library = Arc::new(upgrade::upgraded(&self.library(), Date::now()));
        let roster = library.roster.clone();
        let record = self.catalog.encode_snapshot(library.clone(), position).await;
        let holders = self.replicate(&record, &roster, SNAPSHOT_EXTRA_WAIT).await?;

        if old_format < FORMAT {
            self.catalog.publish(Arc::unwrap_or_clone(library));
            tracing::info!("upgraded the store from format {old_format} to format {FORMAT}");
        }

        let own = self.own_epoch()?;
        own.lagging = roster.record_holders() - holders;
        own.bytes_until_snapshot = record.len().max(MIN_SNAPSHOT_BYTES);

        for member in self.catalog.fleet.among(holders) {
            tokio::spawn(async move { delete_voided_records(&member, position).await });
        }
        Ok(())
    }

    /// Uses up the next position. The log is in doubt until a record is acknowledged there.
    fn take_next_position(&mut self) -> Result<Position, Error> {
        let own = self.own_epoch()?;
        own.last_tried = own.last_tried.next();
        own.in_doubt = true;
        Ok(own.last_tried)
    }

    /// Writes `record` to the roster's record holders, and returns those that stored it.
    ///
    /// The record is acknowledged once r+1 have stored it, if none of those that answered lists a
    /// newer epoch. The other available backends then get `wait_for_others` to store it too.
    async fn replicate(
        &mut self,
        record: &Record,
        roster: &Roster,
        wait_for_others: Duration,
    ) -> Result<BackendSet, Error> {
        let catalog = self.catalog;
        let is_durable = |listings: &Answers<_>| roster.is_write_quorum(listings.backends());
        let extra_wait = |listings: &_| is_durable(listings).then_some(wait_for_others);
        // The listing must follow the write. Then a new writer whose claim is not listed yet is
        // certain to find the record on this backend.
        let write_then_list = |member: Arc<Member>| async move {
            catalog.raise_marker(&member, FORMAT).await?;
            record.write(&member).await?;
            catalog.checked_listing(&member).await
        };

        let members = catalog.fleet.among(roster.record_holders());
        let listings =
            gather(members, catalog.fleet.available(), extra_wait, write_then_list).await;
        let superseded = listings.newest_epoch() > self.epoch();

        if is_durable(&listings) && !superseded {
            let own = self.own_epoch()?;
            own.in_doubt = false;
            let position = Some(own.last_tried);
            self.log_state.position = position;
            self.log_state.durable_position = position;
            return Ok(listings.backends());
        }

        catalog.delete_unacknowledged(&record.keys(), listings.backends()).await;
        if superseded {
            self.log_state.give_up_epoch();
            // This read fences this origin if the other writer has written a record. If it has only
            // claimed, or if the read fails, the caller may try again.
            let _ = catalog.catch_up(&mut self.log_state, None).await;
            catalog.writable()?;
            return Err(Error::Contended);
        }
        Err(Error::TooFew {
            action: "a change",
            needed: roster.copies(),
            failures: listings.failures,
        })
    }

    /// Fails if the epoch was given up because another origin claimed a newer one.
    fn own_epoch(&mut self) -> Result<&mut OwnEpoch, Error> {
        self.log_state.own_epoch.as_mut().ok_or(Error::Contended)
    }
}

/// Deletes the records that the backend's snapshot at `position` has voided. Any that remain after
/// a failure are deleted after the next snapshot.
async fn delete_voided_records(member: &Member, position: Position) -> Result<(), backend::Error> {
    for folder in [CATALOG, LOG].map(Key::trusted) {
        for object in member.list(&folder).await? {
            let is_voided = Name::owner(&object).is_some_and(|name| name.is_voided_by(position));
            if is_voided && let Ok(key) = folder.join(&object) {
                // One record that cannot be deleted must not keep all the others for ever.
                if member.delete(&key).await.is_err() {
                    Marker::read(member).await?;
                }
            }
        }
    }
    Ok(())
}
