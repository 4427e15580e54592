//! Carrying out a reshape: adding the new backends, committing the new roster, and removing the
//! drained backends once they are empty.
//!
//! The roster changes in two commits. After the first, the catalog has a *joint quorum*: it needs a
//! quorum of the former backends and one of the new. The second ends the joint quorum.

use super::error::ReshapeError;
use super::estimate::Reshaped;
use super::next_roster::{Reshape, next_roster};
use crate::backend::Spec;
use crate::catalog::{Change, Roster, Transaction, offload};
use crate::ecbc::BackendSet;
use crate::maintenance::Maintenance;
use crate::write::{Conflict, Error, ProgressMeter};

impl Maintenance {
    /// Changes the store's shape, and returns once every piece that can be moved has been moved.
    pub async fn reshape(
        &self,
        request: &Reshape,
        meter: &ProgressMeter,
    ) -> Result<Reshaped, ReshapeError> {
        let Ok(reshaping) = self.reshaping.try_lock() else {
            return Err(Error::Conflict(Conflict::ReshapeStarting).into());
        };
        if !request.dry_run {
            // An earlier reshape may have stopped between its two commits.
            self.end_joint_quorum().await?;
        }

        let old = self.catalog.peek().roster.clone();
        let new = next_roster(&old, request)?;
        let mut outcome = self.estimate(&new).await?;
        if request.dry_run {
            return Ok(outcome);
        }

        if new != *old {
            self.commit_roster(&old, new).await?;
        }
        drop(reshaping);

        meter.start("copying", outcome.bytes_to_move);
        outcome.unsettled = self.place_all_titles(meter).await?;

        meter.start("sweeping", 0);
        self.sweep_everything().await?;
        self.finish_reshaping().await?;
        Ok(outcome)
    }

    /// Works out what it takes to move every title to where `roster` wants it.
    async fn estimate(&self, roster: &Roster) -> Result<Reshaped, ReshapeError> {
        let mut estimate = Reshaped::new(roster);
        let names = Vec::from_iter(self.catalog.peek().titles.keys().cloned());
        for name in names {
            let read = self.reader.latest_title(&name).await;
            let unreadable = |cause| ReshapeError::UnreadableTitle { name, cause };
            let Some(title) = read.map_err(unreadable)? else { continue };

            let roster = roster.clone();
            let count = offload(title.files.len(), move || {
                estimate.count(&title, &roster);
                estimate
            });
            estimate = count.await;
        }
        Ok(estimate)
    }

    /// Does the last steps of a reshape, including one that a crash interrupted: ends the joint
    /// quorum, and removes the draining backends that are now empty.
    pub async fn finish_reshaping(&self) -> Result<(), Error> {
        let roster = self.catalog.peek().roster.clone();
        if roster.former.is_none() && roster.all() == roster.placed() {
            return Ok(());
        }
        let _reshaping = self.reshaping.lock().await;
        self.end_joint_quorum().await?;
        if self.drained_backends().await.is_empty() {
            return Ok(());
        }

        // An available backend stays until its orphans are deleted. An unavailable one cannot be
        // emptied, so it is removed as it is.
        self.scan_all_titles().await;
        let transaction = self.catalog.begin().await?;
        let available = self.catalog.fleet.available();
        let mut leaving = BackendSet::EMPTY;
        for id in self.drained_backends().await {
            if self.writer.pins.orphans_on(BackendSet::of(id) & available, None) == 0 {
                leaving.insert(id);
            }
        }
        if leaving.is_empty() {
            return Ok(());
        }

        let mut roster = Roster::clone(&transaction.library().roster);
        roster.seats.retain(|seat| !leaving.contains(seat.id));
        transaction.commit(vec![Change::Roster(roster)]).await?;
        for id in leaving {
            tracing::info!("backend {id} is drained and can be taken away");
        }
        Ok(())
    }

    /// Replaces the roster `old` with `new`, by way of a joint quorum.
    async fn commit_roster(&self, old: &Roster, new: Roster) -> Result<(), ReshapeError> {
        let current = self.add_new_backends(old, &new).await?;
        let joint = Roster { former: Some(current.quorum()), ..new };
        let transaction = self.begin_if_roster_is(&current).await?;

        // Refuse a roster whose catalog could not be read and written with the backends that are
        // available now, because no further commit could undo it.
        let added = joint.all() - current.all();
        let available = self.catalog.fleet.available() | added;
        if !joint.is_read_quorum(available) || !joint.is_write_quorum(available) {
            return Err(Error::Conflict(Conflict::TooManyBackendsOut).into());
        }

        transaction.commit(vec![Change::Roster(joint)]).await?;
        Ok(self.end_joint_quorum().await?)
    }

    /// Gives each backend that `new` adds the catalog and a marker. Returns the roster that is then
    /// in force: `old`, with the new backends' ids reserved.
    async fn add_new_backends(&self, old: &Roster, new: &Roster) -> Result<Roster, ReshapeError> {
        let mut new_members = Vec::new();
        for seat in new.seats.iter().filter(|seat| seat.id >= old.next_id) {
            match self.catalog.connect_new_backend(seat).await {
                Ok(member) => new_members.push(member),
                Err(cause) => return Err(cannot_add(&seat.spec, cause)),
            }
        }

        // Reserve the ids before any marker is written. Otherwise a reshape that failed would leave
        // a marker with the same id as the next backend to join.
        let reserved = Roster { next_id: new.next_id, ..old.clone() };
        if reserved != *old {
            let transaction = self.begin_if_roster_is(old).await?;
            transaction.commit(vec![Change::Roster(reserved.clone())]).await?;
        }

        for member in new_members {
            if let Err(cause) = self.catalog.fill_backend(&member).await? {
                return Err(cannot_add(&member.spec, cause.into()));
            }
        }
        Ok(reserved)
    }

    /// Begins a transaction, or fails if the roster is no longer `expected`.
    async fn begin_if_roster_is(&self, expected: &Roster) -> Result<Transaction, Error> {
        let transaction = self.catalog.begin().await?;
        if *transaction.library().roster != *expected {
            return Err(Error::Conflict(Conflict::ShapeChanged));
        }
        Ok(transaction)
    }

    /// If there is a joint quorum, gives the new quorum the whole catalog and drops the former one.
    async fn end_joint_quorum(&self) -> Result<(), Error> {
        let transaction = self.catalog.begin().await?;
        let roster = Roster::clone(&transaction.library().roster);
        if roster.former.is_some() {
            transaction.write_snapshot().await?;
            transaction.commit(vec![Change::Roster(Roster { former: None, ..roster })]).await?;
            // Write another snapshot, so that no start needs a log entry that only the former
            // quorum has.
            self.catalog.begin().await?.write_snapshot().await?;
        }
        Ok(())
    }

    /// The draining backends that no title names as a holder any more.
    async fn drained_backends(&self) -> BackendSet {
        let library = self.catalog.library();
        offload(library.item_count(), move || {
            let mut drained = library.roster.all() - library.roster.placed();
            for title in library.titles.values() {
                drained -= title.holders();
            }
            drained
        })
        .await
    }
}

fn cannot_add(spec: &Spec, cause: anyhow::Error) -> ReshapeError {
    ReshapeError::CannotAdd { address: spec.describe(), cause }
}
