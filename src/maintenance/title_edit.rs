//! Committing the mover's work on a title, which may have changed since the work was planned.

use std::sync::Arc;

use tokio::time::Instant;

use super::Maintenance;
use crate::catalog::{Change, Edit, Roster, Title, TitleName, Transaction, offload};
use crate::write::{Error, TitleWrite};

impl Maintenance {
    /// Whether work that was planned for `roster` must stop, as that has changed or time is up.
    pub(super) fn must_stop(&self, roster: &Roster, deadline: Option<Instant>) -> bool {
        *self.catalog.peek().roster != *roster || deadline.is_some_and(|at| Instant::now() > at)
    }

    /// Begins a transaction on a title, and gets its latest version. Returns `None` if the title is
    /// gone, or if the roster is no longer the one that the work was planned for: a newer roster
    /// may need the copies that the work would drop.
    pub(super) async fn begin_edit(
        &self,
        write: &TitleWrite<'_>,
        name: &TitleName,
        roster: &Roster,
    ) -> Result<Option<(Transaction, Arc<Title>)>, Error> {
        let transaction = write.begin_commit().await?;
        if *transaction.library().roster != *roster {
            return Ok(None);
        }
        Ok(self.reader.latest_title(name).await?.map(|title| (transaction, title)))
    }
}

/// Commits an edit to the latest version of a title, unless it is empty.
pub(super) async fn commit_edit(
    transaction: Transaction,
    title: Arc<Title>,
    edit: Edit,
) -> Result<(), Error> {
    if edit != Edit::default() {
        let changes = offload(title.file_count(), move || Change::edits(&title, [edit])).await;
        transaction.commit(changes).await?;
    }
    Ok(())
}
