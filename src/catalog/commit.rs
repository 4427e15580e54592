//! Changing the catalog: claiming an epoch, appending entries, and writing snapshots.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use tokio::sync::MutexGuard;

use super::gather::{Answers, gather};
use super::record::{CATALOG, Epoch, LOG, Name, Position, Record};
use super::recover::EXTRA_WAIT;
use super::{Catalog, Change, Error, Id, Library, Roster, offload};
use crate::backend::{self, Key, Member};
use crate::ecbc::BackendSet;

/// A writer may start deletes for this long after it set out to commit [`Change::Sweeping`].
pub const DELETE_WINDOW: Duration = Duration::from_secs(4);

/// A snapshot is due when the log outweighs the last one, so that each change pays a constant share.
/// An entry weighs at least a disk block, and a snapshot at least 256 entries.
const MIN_ENTRY_BYTES: usize = 4 << 10;
const MIN_SNAPSHOT_BYTES: usize = 1 << 20;

/// Snapshots are what brings a backend up to date, so the slower ones are given longer.
pub const SNAPSHOT_EXTRA_WAIT: Duration = Duration::from_secs(2);

/// Where this origin stands in the catalog's history.
pub struct LogState {
    /// The record that the published library stands at.
    pub position: Option<Position>,
    /// The newest record that is known to have had r+1 copies.
    pub durable_position: Option<Position>,
    /// The newest epoch that is no rival: one from before our start, or our own.
    pub known_epoch: Epoch,
    writer: Id,
    own_epoch: Option<OwnEpoch>,
}

/// An epoch of our own.
struct OwnEpoch {
    /// The last position that we have tried to write at. None is tried twice.
    last_tried: Position,
    /// Whether that try may have left a record behind which the library does not have.
    in_doubt: bool,
    /// How much more the log may weigh before a snapshot is due.
    bytes_until_snapshot: usize,
    /// Backends that missed a record since the last snapshot that they got.
    lagging: BackendSet,
}

/// The sole right to change the catalog. While it is held, the library is exactly what is stored.
pub struct Transaction<'a> {
    catalog: &'a Catalog,
    log_state: MutexGuard<'a, LogState>,
}

impl LogState {
    pub fn new() -> Self {
        let (known_epoch, writer) = (Epoch::default(), Id::random());
        Self { position: None, durable_position: None, known_epoch, writer, own_epoch: None }
    }

    pub fn epoch(&self) -> Option<Epoch> {
        self.own_epoch.as_ref().map(|own_epoch| own_epoch.last_tried.epoch)
    }

    pub fn give_up_epoch(&mut self) {
        self.own_epoch = None;
    }
}

impl Catalog {
    /// Says why this origin may not write, if it may not.
    pub fn writable(&self) -> Result<(), Error> {
        match (self.read_only, self.fenced.load(Relaxed)) {
            (true, _) => Err(Error::ReadOnly),
            (_, true) => Err(Error::Fenced),
            _ => Ok(()),
        }
    }

    /// Waits for the right to change the catalog, claiming an epoch if this origin has none.
    pub async fn begin(&self) -> Result<Transaction<'_>, Error> {
        self.writable()?;
        let mut transaction = Transaction { catalog: self, log_state: self.log_state.lock().await };
        if transaction.log_state.own_epoch.is_none() {
            *self.cached_epoch.lock() = None;
            transaction.claim().await?;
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

    /// Deletes what it can of a record that was not acknowledged, so that a refused change does not
    /// turn up later, and retries in a long outage do not fill the backends that are left.
    async fn delete_unacknowledged(&self, keys: &[Key], backends: BackendSet) {
        for key in keys {
            let members = self.fleet.among(backends);
            join_all(members.iter().map(|member| member.delete(key))).await;
        }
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

    async fn claim(&mut self) -> Result<(), Error> {
        let catalog = self.catalog;
        let newest = catalog.catch_up(&mut self.log_state, None).await?;
        catalog.writable()?;
        let number = newest.max(self.log_state.known_epoch).number.saturating_add(1);
        let epoch = Epoch { number, writer: self.log_state.writer };
        self.log_state.known_epoch = epoch;

        let roster = self.library().roster.clone();
        // Every later writer must meet the claim, and so must every later reader, which passes it on
        // to a backend that has lost it.
        let enough = |answers: &Answers<_>| {
            roster.is_complete_on(answers.backends()) && roster.is_durable_on(answers.backends())
        };
        let claim = |member: Arc<Member>| async move {
            catalog.check_marker(&member).await?;
            member.put(&Name::Claim(epoch).key(), Bytes::new()).await
        };
        let record_holders = catalog.fleet.among(roster.record_holders());
        let extra_wait = |answers: &_| enough(answers).then_some(SNAPSHOT_EXTRA_WAIT);
        let claims = gather(record_holders, catalog.fleet.up(), extra_wait, claim).await;
        if !enough(&claims) {
            catalog.delete_unacknowledged(&[Name::Claim(epoch).key()], claims.backends()).await;
            let (needed, failures) =
                (roster.read_quorum_size().max(roster.copies()), claims.failures);
            return Err(Error::TooFew { action: "starting to write", needed, failures });
        }
        if catalog.catch_up(&mut self.log_state, Some(epoch)).await? > epoch {
            return Err(Error::Contended);
        }
        if catalog.peek().sweeping {
            // The last writer may be alive and deleting what it took for litter.
            tokio::time::sleep(DELETE_WINDOW + Member::DELETE_TIMEOUT).await;
            catalog.publish(Library { sweeping: false, ..Library::clone(&catalog.peek()) });
        }
        let last_tried = Position { epoch, sequence: 0 };
        self.log_state.own_epoch = Some(OwnEpoch {
            last_tried,
            in_doubt: true,
            bytes_until_snapshot: 0,
            lagging: BackendSet::EMPTY,
        });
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
