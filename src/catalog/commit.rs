//! Changing the catalog: claiming an epoch, appending entries, and writing snapshots.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use tokio::sync::MutexGuard;

use super::gather::{Answers, gather};
use super::record::{CATALOG, Epoch, LOG, Name, Position, Record};
use super::recover::LINGER;
use super::{Catalog, Change, Error, Id, Library, Roster, offload};
use crate::backend::{self, Key, Member};
use crate::ecbc::BackendSet;

/// A writer may start deletes for this long after it set out to commit [`Change::Sweeping`].
pub const DELETE_WINDOW: Duration = Duration::from_secs(4);

/// A snapshot is due when the log outweighs the last one, so that each change pays a constant share.
/// An entry weighs at least a disk block, and a snapshot at least 256 entries.
const LEAST_ENTRY_WEIGHT: usize = 4 << 10;
const LEAST_SNAPSHOT_WEIGHT: usize = 1 << 20;

/// Snapshots are what brings a backend up to date, so the slower ones are given longer.
pub const SNAPSHOT_LINGER: Duration = Duration::from_secs(2);

/// Where this origin stands in the catalog's history.
pub struct Ledger {
    /// The record that the published library stands at.
    pub position: Option<Position>,
    /// The newest record that is known to have had r+1 copies.
    pub secured: Option<Position>,
    /// The newest epoch that is no rival: one from before our start, or our own.
    pub known: Epoch,
    writer: Id,
    tenure: Option<Tenure>,
}

/// An epoch of our own.
struct Tenure {
    /// The last position that we have tried to write at. None is tried twice.
    used: Position,
    /// Whether that try may have left a record behind which the library does not have.
    unsure: bool,
    /// How much more the log may weigh before a snapshot is due.
    log_room: usize,
    /// Backends that missed a record since the last snapshot that they got.
    behind: BackendSet,
}

/// The sole right to change the catalog. While it is held, the library is exactly what is stored.
pub struct Transaction<'a> {
    catalog: &'a Catalog,
    ledger: MutexGuard<'a, Ledger>,
}

impl Ledger {
    pub fn new() -> Self {
        let (known, writer) = (Epoch::default(), Id::random());
        Self { position: None, secured: None, known, writer, tenure: None }
    }

    pub fn epoch(&self) -> Option<Epoch> {
        self.tenure.as_ref().map(|tenure| tenure.used.epoch)
    }

    pub fn resign(&mut self) {
        self.tenure = None;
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
        let mut transaction = Transaction { catalog: self, ledger: self.ledger.lock().await };
        if transaction.ledger.tenure.is_none() {
            *self.term.lock() = None;
            transaction.claim().await?;
        }
        let tenure = transaction.tenure()?;
        if tenure.unsure || tenure.log_room == 0 {
            transaction.checkpoint().await?;
        }
        *self.term.lock() = Some(transaction.epoch());
        Ok(transaction)
    }

    /// This origin's epoch, claimed now if need be, without waiting for commits in progress.
    pub async fn epoch(&self) -> Result<Epoch, Error> {
        self.writable()?;
        let held = *self.term.lock();
        match held {
            Some(epoch) => Ok(epoch),
            None => Ok(self.begin().await?.epoch()),
        }
    }

    /// Whether a snapshot now would settle a failed write, or bring a live backend up to date.
    pub async fn wants_checkpoint(&self) -> bool {
        let wants =
            |tenure: &Tenure| tenure.unsure || !(tenure.behind & self.fleet.available()).is_empty();
        self.ledger.lock().await.tenure.as_ref().is_some_and(wants)
    }

    /// Deletes what it can of a record that was not acknowledged, so that a refused change does not
    /// turn up later, and retries in a long outage do not fill the backends that are left.
    async fn take_back(&self, keys: &[Key], backends: BackendSet) {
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
        self.ledger.epoch().unwrap_or_default()
    }

    /// Makes `changes` durable, all or none, and then visible. After an error they may still take
    /// effect, until the next snapshot decides.
    pub async fn commit(mut self, changes: Vec<Change>) -> Result<(), Error> {
        let (catalog, before) = (self.catalog, self.library());
        for change in &changes {
            if let Change::Put { name, .. } | Change::Remove { name } = change {
                catalog.outgoing.lock().extend(before.titles.get(name).map(Arc::downgrade));
            }
        }
        let (store, position) = (catalog.store, self.advance()?);
        let mut library = Library::clone(&before);
        let (record, library) = offload(changes.iter().map(Change::weight).sum(), move || {
            let record = Record::new(store, Name::Entry(position), &changes);
            changes.into_iter().for_each(|change| library.apply(change));
            (record, library)
        })
        .await;
        // A new shape starts with the old quorum as its `former` and ends by dropping that, so the
        // roster that has a `former` speaks for both sides of the change.
        let roster = if library.roster.former.is_some() { &library.roster } else { &before.roster };
        if library.roster != before.roster {
            catalog.addresses.bind(roster, &catalog.fleet);
        }
        let holders = self.replicate(&record, roster, LINGER).await;
        let holders = holders
            .inspect_err(|_| catalog.addresses.bind(&catalog.peek().roster, &catalog.fleet))?;
        let tenure = self.tenure()?;
        tenure.behind |= roster.record_holders() - holders;
        tenure.log_room = tenure.log_room.saturating_sub(record.len().max(LEAST_ENTRY_WEIGHT));
        catalog.publish(library);
        Ok(())
    }

    /// Writes a snapshot, which voids whatever failed writes and older epochs have left anywhere.
    pub async fn checkpoint(&mut self) -> Result<(), Error> {
        let (position, library) = (self.advance()?, self.library());
        let roster = library.roster.clone();
        let record = self.catalog.snapshot_of(library, position).await;
        let holders = self.replicate(&record, &roster, SNAPSHOT_LINGER).await?;
        let tenure = self.tenure()?;
        tenure.behind = roster.record_holders() - holders;
        tenure.log_room = record.len().max(LEAST_SNAPSHOT_WEIGHT);
        for member in self.catalog.fleet.among(holders) {
            tokio::spawn(async move { prune(&member, position).await });
        }
        Ok(())
    }

    async fn claim(&mut self) -> Result<(), Error> {
        let catalog = self.catalog;
        let newest = catalog.catch_up(&mut self.ledger, None).await?;
        catalog.writable()?;
        let number = newest.max(self.ledger.known).number.saturating_add(1);
        let epoch = Epoch { number, writer: self.ledger.writer };
        self.ledger.known = epoch;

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
        let keepers = catalog.fleet.among(roster.record_holders());
        let patience = |answers: &_| enough(answers).then_some(SNAPSHOT_LINGER);
        let claims = gather(keepers, catalog.fleet.up(), patience, claim).await;
        if !enough(&claims) {
            catalog.take_back(&[Name::Claim(epoch).key()], claims.backends()).await;
            let (needed, failures) = (roster.readers().max(roster.copies()), claims.failures);
            return Err(Error::TooFew { action: "starting to write", needed, failures });
        }
        if catalog.catch_up(&mut self.ledger, Some(epoch)).await? > epoch {
            return Err(Error::Contended);
        }
        if catalog.peek().sweeping {
            // The last writer may be alive and deleting what it took for litter.
            tokio::time::sleep(DELETE_WINDOW + Member::DELETE_TIMEOUT).await;
            catalog.publish(Library { sweeping: false, ..Library::clone(&catalog.peek()) });
        }
        let used = Position { epoch, sequence: 0 };
        self.ledger.tenure =
            Some(Tenure { used, unsure: true, log_room: 0, behind: BackendSet::EMPTY });
        Ok(())
    }

    /// Takes the next position. Until a record is acknowledged there, we are unsure what it holds.
    fn advance(&mut self) -> Result<Position, Error> {
        let tenure = self.tenure()?;
        (tenure.used, tenure.unsure) = (tenure.used.next(), true);
        Ok(tenure.used)
    }

    /// Writes a record to every keeper, and returns those that took it and know of no newer epoch.
    async fn replicate(
        &mut self,
        record: &Record,
        roster: &Roster,
        linger: Duration,
    ) -> Result<BackendSet, Error> {
        let catalog = self.catalog;
        let enough = |answers: &Answers<_>| roster.is_durable_on(answers.backends());
        let write = |member: Arc<Member>| async move {
            catalog.check_marker(&member).await?;
            record.write(&member).await?;
            catalog.shelf(&member).await
        };
        let keepers = catalog.fleet.among(roster.record_holders());
        let patience = |answers: &_| enough(answers).then_some(linger);
        let shelves = gather(keepers, catalog.fleet.available(), patience, write).await;
        let outbid = shelves.newest_epoch() > self.epoch();
        if enough(&shelves) && !outbid {
            let tenure = self.tenure()?;
            tenure.unsure = false;
            self.ledger.position = Some(tenure.used);
            self.ledger.secured = self.ledger.position;
            return Ok(shelves.backends());
        }
        catalog.take_back(&record.keys(), shelves.backends()).await;
        if outbid {
            self.ledger.resign();
            let _ = catalog.catch_up(&mut self.ledger, None).await;
            return Err(catalog.writable().err().unwrap_or(Error::Contended));
        }
        Err(Error::TooFew {
            action: "a change",
            needed: roster.copies(),
            failures: shelves.failures,
        })
    }

    fn tenure(&mut self) -> Result<&mut Tenure, Error> {
        self.ledger.tenure.as_mut().ok_or(Error::Contended)
    }
}

/// Deletes the records that a backend's snapshot at `position` has voided. What this misses, the
/// next one gets.
async fn prune(member: &Member, position: Position) -> Result<(), backend::Error> {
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
