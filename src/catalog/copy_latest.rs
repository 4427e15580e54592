//! Bringing the latest record up to r+1 copies, if its writer crashed before making them.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::gather::{Answers, SNAPSHOT_EXTRA_WAIT, gather};
use super::record::{self, Name, Position};
use super::{Catalog, Error};
use crate::backend::{self, Member};

/// How long the record's writer, which may still be running, gets to make the copies itself.
const COMMIT_TIME: Duration = Duration::from_secs(1);

impl Catalog {
    /// Makes sure that the published library survives the loss of r backends. It may not yet,
    /// because a read accepts an entry that only one backend has.
    ///
    /// Backends that lack the latest record get a snapshot of the same position. The catalog does
    /// not change, so this claims no epoch and fences no other origin.
    pub async fn copy_latest_record(&self) -> Result<(), Error> {
        self.writable()?;
        let state = self.log_state.lock().await;
        let Some(position) = state.position else {
            return Ok(());
        };
        if Some(position) <= state.durable_position {
            return Ok(());
        }
        let library = self.library();
        drop(state);

        sleep(COMMIT_TIME).await;

        // Find out which backends have the record.
        let roster = &library.roster;
        let extra_wait = |answers: &Answers<bool>| {
            let holders = answers.backends_with(|&has_record| has_record);
            roster.is_write_quorum(holders).then_some(Duration::ZERO)
        };
        let ask = |member: Arc<Member>| async move { self.has_reached(&member, position).await };
        let asked = roster.record_holders() & self.fleet.available();
        let answers = gather(self.fleet.among(asked), asked, extra_wait, ask).await;
        let mut holders = answers.backends_with(|&has_record| has_record);
        let lacking = answers.backends() - holders;
        let mut failures = answers.failures;

        // If they are too few, write a snapshot to the others.
        if !roster.is_write_quorum(holders) && !lacking.is_empty() {
            let snapshot = &self.encode_snapshot(library.clone(), position).await;
            let extra_wait = |writes: &Answers<_>| {
                roster.is_write_quorum(holders | writes.backends()).then_some(SNAPSHOT_EXTRA_WAIT)
            };
            let format = library.format;
            let write = |member: Arc<Member>| async move {
                self.raise_marker(&member, format).await?;
                snapshot.write(&member).await
            };
            let writes = gather(self.fleet.among(lacking), lacking, extra_wait, write).await;
            holders |= writes.backends();
            failures.0.extend(writes.failures.0);
        }

        if !roster.is_write_quorum(holders) {
            let needed = roster.copies();
            return Err(Error::TooFew { action: "securing the catalog", needed, failures });
        }

        let mut state = self.log_state.lock().await;
        state.durable_position = state.durable_position.max(Some(position));
        Ok(())
    }

    /// Whether `member` has the record at `position`, or a snapshot that voids it.
    async fn has_reached(
        &self,
        member: &Member,
        position: Position,
    ) -> Result<bool, backend::Error> {
        // An entry that is corrupt or unreadable is no copy. A backend that is down fails below.
        let has_entry = record::read(member, Name::Entry(position)).await.is_ok();

        // The snapshots are listed second. An entry is deleted only after the snapshot that voids it
        // was written, so in this order at least one of the two is seen.
        let snapshots = self.checked_listing(member).await?.snapshots;
        Ok(has_entry || snapshots.iter().any(|&snapshot| snapshot >= position))
    }
}
