//! Bringing the latest record up to r+1 copies, if its writer crashed before making them.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;

use super::gather::{Answers, SNAPSHOT_EXTRA_WAIT, gather};
use super::record::{Name, Position};
use super::{Catalog, Error};
use crate::backend::{self, Member};

/// How long a writer that may be alive is left to make the copies itself.
const COMMIT_TIME: Duration = Duration::from_secs(1);

impl Catalog {
    /// Sees to it that the published library outlasts r failures. A reader takes an entry from a
    /// single backend, and its writer may have died before there were more.
    ///
    /// This changes nothing, so it takes no epoch and fences nobody.
    pub async fn copy_latest_record(&self) -> Result<(), Error> {
        self.writable()?;
        let log_state = self.log_state.lock().await;
        let Some(position) = log_state.position.filter(|&at| Some(at) > log_state.durable_position)
        else {
            return Ok(());
        };
        let library = self.library();
        drop(log_state);
        sleep(COMMIT_TIME).await;

        let roster = &library.roster;
        let extra_wait = |answers: &Answers<bool>| {
            roster.is_durable_on(answers.backends_with(|&has| has)).then_some(Duration::ZERO)
        };
        let ask = |member: Arc<Member>| async move { self.has_reached(&member, position).await };
        let record_holders = roster.record_holders() & self.fleet.available();
        let mut answers =
            gather(self.fleet.among(record_holders), record_holders, extra_wait, ask).await;
        let mut holders = answers.backends_with(|&has| has);
        let lacking = answers.backends() - holders;

        if !roster.is_durable_on(holders) && !lacking.is_empty() {
            let snapshot = &self.encode_snapshot(library.clone(), position).await;
            let extra_wait = |writes: &Answers<_>| {
                roster.is_durable_on(holders | writes.backends()).then_some(SNAPSHOT_EXTRA_WAIT)
            };
            let write = |member: Arc<Member>| async move { snapshot.write(&member).await };
            let writes = gather(self.fleet.among(lacking), lacking, extra_wait, write).await;
            holders |= writes.backends();
            answers.failures.0.extend(writes.failures.0);
        }
        if !roster.is_durable_on(holders) {
            let (needed, failures) = (roster.copies(), answers.failures);
            return Err(Error::TooFew { action: "securing the catalog", needed, failures });
        }
        let mut log_state = self.log_state.lock().await;
        log_state.durable_position = log_state.durable_position.max(Some(position));
        Ok(())
    }

    /// Whether `member` has the record at `position`, or a snapshot that voids it.
    async fn has_reached(
        &self,
        member: &Member,
        position: Position,
    ) -> Result<bool, backend::Error> {
        let has_entry = match member.get(&Name::Entry(position).key()).await {
            Err(backend::Error::Missing) => false,
            other => other.map(|_| true)?,
        };
        // Second, because an entry is deleted only after the snapshot that voids it is there.
        let snapshots = self.checked_listing(member).await?.snapshots;
        Ok(has_entry || snapshots.iter().any(|&at| at >= position))
    }
}
