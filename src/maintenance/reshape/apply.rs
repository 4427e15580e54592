//! Changing the store's shape while it serves: a new roster, and then the mover does the rest.

use std::fmt::Display;

use super::error::ReshapeError;
use super::estimate::{Reshaped, estimate};
use super::next_roster::{Reshape, next_roster};
use crate::backend::Spec;
use crate::catalog::{Change, Roster, Transaction, offload};
use crate::ecbc::BackendSet;
use crate::maintenance::Maintenance;
use crate::write::{Conflict, Error, ProgressMeter};

impl Maintenance {
    /// Takes the new shape, and returns when all that can be moved has been.
    pub async fn reshape(
        &self,
        request: &Reshape,
        meter: &ProgressMeter,
    ) -> Result<Reshaped, ReshapeError> {
        let turn = self.reshaping.try_lock().or(Err(Error::Conflict(Conflict::ReshapeStarting)))?;
        if !request.dry_run {
            self.end_joint_quorum().await?;
        }
        let library = self.catalog.library();
        let roster = next_roster(&library.roster, request).map_err(ReshapeError::Invalid)?;
        let (before, after) = (library.roster.clone(), roster.clone());
        let mut outcome = offload(library.file_count(), move || estimate(&library, &after)).await;
        if request.dry_run {
            return Ok(outcome);
        }
        if roster != *before {
            self.commit_roster(&before, roster).await?;
        }
        drop(turn);
        meter.start("copying", outcome.bytes_to_move);
        (_, outcome.unsettled) = self.place_all_titles(meter).await?;
        meter.start("sweeping", 0);
        self.sweep_everything().await?;
        self.finish_reshaping().await?;
        Ok(outcome)
    }

    /// Takes a reshape on from wherever a crash or the mover has left it.
    pub async fn finish_reshaping(&self) -> Result<(), Error> {
        let roster = self.catalog.peek().roster.clone();
        if roster.former.is_none() && roster.all() == roster.placed() {
            return Ok(());
        }
        let _turn = self.reshaping.lock().await;
        self.end_joint_quorum().await?;
        if self.drained().await.is_empty() {
            return Ok(());
        }
        // A backend leaves empty, if it is there to be emptied.
        self.scan_all_titles().await;
        let transaction = self.catalog.begin().await?;
        let available = self.catalog.fleet.available();
        let is_empty =
            |&id: &usize| self.writer.pins.orphans_on(BackendSet::of(id) & available, None) == 0;
        let leaving: BackendSet = self.drained().await.iter().filter(is_empty).collect();
        if !leaving.is_empty() {
            let mut roster = Roster::clone(&transaction.library().roster);
            roster.seats.retain(|seat| !leaving.contains(seat.id));
            transaction.commit(vec![Change::Roster(roster)]).await?;
            leaving
                .iter()
                .for_each(|id| tracing::info!("backend {id} is drained and can be taken away"));
        }
        Ok(())
    }

    async fn commit_roster(&self, before: &Roster, roster: Roster) -> Result<(), ReshapeError> {
        let before = &self.add_new_backends(before, &roster).await?;
        let joint = Roster { former: Some(before.quorum()), ..roster };
        let transaction = self.begin_from(before).await?;
        // A shape whose catalog could not be read now would leave no way back.
        let available = self.catalog.fleet.available() | (joint.all() - before.all());
        if !joint.is_complete_on(available) || !joint.is_durable_on(available) {
            return Err(Error::Conflict(Conflict::TooManyBackendsOut).into());
        }
        transaction.commit(vec![Change::Roster(joint)]).await?;
        Ok(self.end_joint_quorum().await?)
    }

    /// Makes backends of the seats that `roster` adds, and returns the roster that is then in force.
    async fn add_new_backends(
        &self,
        before: &Roster,
        roster: &Roster,
    ) -> Result<Roster, ReshapeError> {
        let refused = |spec: &Spec, why: &dyn Display| {
            ReshapeError::Invalid(format!("cannot add {}: {why:#}", spec.describe()))
        };
        let mut newcomers = Vec::new();
        for seat in roster.seats.iter().filter(|seat| seat.id >= before.next_id) {
            let recruited = self.catalog.connect_new_backend(seat).await;
            newcomers.push(recruited.map_err(|why| refused(&seat.spec, &why))?);
        }
        // The ids are spent first. Otherwise a reshape that failed would leave a marker which passes
        // for that of the next backend to join.
        let reserved = Roster { next_id: roster.next_id, ..before.clone() };
        if reserved != *before {
            let transaction = self.begin_from(before).await?;
            transaction.commit(vec![Change::Roster(reserved.clone())]).await?;
        }
        for member in newcomers {
            let enlisted = self.catalog.fill_backend(&member).await?;
            enlisted.map_err(|why| refused(&member.spec, &why))?;
        }
        Ok(reserved)
    }

    async fn begin_from(&self, roster: &Roster) -> Result<Transaction<'_>, Error> {
        let transaction = self.catalog.begin().await?;
        if *transaction.library().roster != *roster {
            return Err(Error::Conflict(Conflict::ShapeChanged));
        }
        Ok(transaction)
    }

    /// Gives the new quorum the whole catalog, after which the former one has no say.
    async fn end_joint_quorum(&self) -> Result<(), Error> {
        let mut transaction = self.catalog.begin().await?;
        let roster = Roster::clone(&transaction.library().roster);
        if roster.former.is_some() {
            transaction.checkpoint().await?;
            transaction.commit(vec![Change::Roster(Roster { former: None, ..roster })]).await?;
            // Lest a start depend on an entry that only the former quorum has.
            self.catalog.begin().await?.checkpoint().await?;
        }
        Ok(())
    }

    /// The draining backends that no title names any more.
    async fn drained(&self) -> BackendSet {
        let library = self.catalog.library();
        offload(library.file_count(), move || {
            let draining = library.roster.all() - library.roster.placed();
            let holds = |id| {
                library
                    .titles
                    .values()
                    .any(|title| title.summary().stored_on(BackendSet::of(id)) > 0)
            };
            draining.iter().filter(|&id| !holds(id)).collect()
        })
        .await
    }
}
