//! Writing to the log: entries and snapshots.
//!
//! Changes queue while an entry is in flight, and all of them go into the next one. So the number of
//! streams does not decide how long a change takes.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::format::FORMAT;
use super::gather::{Answers, EXTRA_WAIT, SNAPSHOT_EXTRA_WAIT, gather};
use super::log_state::{LogState, QueuedChanges};
use super::marker::Marker;
use super::record::{CATALOG, LOG, Name, Position, Record, TEXT_BYTES_PER_FILE};
use super::{Catalog, Change, Error, Library, Roster, StoredTitle, dating, offload, upgrade};
use crate::backend::{self, Key, Member};
use crate::ecbc::BackendSet;

/// An entry counts as at least one disk block toward the size of the log.
const MIN_ENTRY_BYTES: usize = 4 << 10;

impl Catalog {
    /// Writes all the changes that are queued as one entry, and tells each transaction the outcome.
    pub(super) async fn write_queue(&self) {
        let state = &mut *self.log_state.lock().await;
        let queued = std::mem::take(&mut *self.queue.lock());

        let mut changes = Vec::new();
        let mut waiting = Vec::new();
        for QueuedChanges { changes: own, epoch, locks, reply } in queued {
            if state.epoch() == Some(epoch) {
                changes.extend(own);
                waiting.push((locks, reply));
            } else {
                let _ = reply.send(Err(self.lost_epoch()));
            }
        }
        if waiting.is_empty() {
            return;
        }

        let outcome = self.write_entry(state, changes).await;
        for (_locks, reply) in waiting {
            let _ = reply.send(outcome.clone());
        }
    }

    /// Whether a snapshot now would void a failed write, bring an available backend up to date, or
    /// shorten the next start.
    pub async fn needs_snapshot(&self) -> bool {
        let state = self.log_state.lock().await;
        let Some(own) = &state.own_epoch else {
            return false;
        };
        let can_catch_up = own.lagging & self.fleet.available();
        own.is_snapshot_due()
            || !can_catch_up.is_empty()
            || own.is_snapshot_worthwhile(state.changed_at.elapsed())
    }

    async fn write_entry(
        &self,
        state: &mut LogState,
        mut changes: Vec<Change>,
    ) -> Result<(), Error> {
        self.write_snapshot_if_due(state).await?;

        let before = self.library();
        let mut replaced_files = 0;
        for change in &changes {
            if let Some(StoredTitle::Inline(title)) = before.replaced_by(change) {
                self.note_title_in_memory(title);
                replaced_files += title.files.len();
            }
        }

        let store = self.store;
        let position = state.own_epoch()?.take_next_position();
        let file_count = changes.iter().map(Change::file_count).sum();
        let mut after = Library::clone(&before);
        let now = self.now();
        let encode_and_apply = move || {
            dating::date_changes(&after, &mut changes, now);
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
            self.addresses.update_fleet(roster, &self.fleet);
        }

        let holders = match self.replicate(state, &record, roster, EXTRA_WAIT).await {
            Ok(holders) => holders,
            Err(error) => {
                // The fleet may have been updated for a roster that did not take effect.
                self.addresses.update_fleet(&self.peek().roster, &self.fleet);
                return Err(error);
            }
        };

        let own = state.own_epoch()?;
        own.lagging |= roster.record_holders() - holders;
        // A start would read the replaced titles for nothing, so they too bring the snapshot nearer.
        own.log_bytes += record.len().max(MIN_ENTRY_BYTES) + replaced_files * TEXT_BYTES_PER_FILE;

        self.publish(after);
        Ok(())
    }

    pub(super) async fn write_snapshot_if_due(&self, state: &mut LogState) -> Result<(), Error> {
        if state.own_epoch()?.is_snapshot_due() {
            self.write_snapshot(state).await?;
        }
        Ok(())
    }

    /// If the library has an older format, this snapshot upgrades it.
    pub(super) async fn write_snapshot(&self, state: &mut LogState) -> Result<(), Error> {
        let position = state.own_epoch()?.take_next_position();
        let old_format = self.format();
        let library = Arc::new(upgrade::upgraded(&self.library(), self.now()));
        let roster = library.roster.clone();

        let record = self.encode_snapshot(library.clone(), position).await;
        let holders = self.replicate(state, &record, &roster, SNAPSHOT_EXTRA_WAIT).await?;

        if old_format < FORMAT {
            self.publish(Arc::unwrap_or_clone(library));
            tracing::info!("upgraded the store from format {old_format} to format {FORMAT}");
        }
        *self.ready_epoch.lock() = Some(position.epoch);

        let own = state.own_epoch()?;
        own.lagging = roster.record_holders() - holders;
        own.snapshot_bytes = record.len();
        own.log_bytes = 0;

        for member in self.fleet.among(holders) {
            tokio::spawn(async move { delete_voided_records(&member, position).await });
        }
        Ok(())
    }

    /// Writes `record` to the roster's record holders, and returns those that stored it.
    ///
    /// The record is acknowledged once r+1 have stored it, if none of those that answered lists a
    /// newer epoch. The other available backends then get `wait_for_others` to store it too.
    async fn replicate(
        &self,
        state: &mut LogState,
        record: &Record,
        roster: &Roster,
        wait_for_others: Duration,
    ) -> Result<BackendSet, Error> {
        let is_durable = |listings: &Answers<_>| roster.is_write_quorum(listings.backends());
        let extra_wait = |listings: &_| is_durable(listings).then_some(wait_for_others);
        // The listing must follow the write. Then a new writer whose claim is not listed yet is
        // certain to find the record on this backend.
        let write_then_list = |member: Arc<Member>| async move {
            self.raise_marker(&member, FORMAT).await?;
            record.write(&member).await?;
            self.checked_listing(&member).await
        };

        let members = self.fleet.among(roster.record_holders());
        let listings = gather(members, self.fleet.available(), extra_wait, write_then_list).await;
        let superseded = Some(listings.newest_epoch()) > state.epoch();

        if is_durable(&listings) && !superseded {
            let own = state.own_epoch()?;
            own.in_doubt = false;
            state.position = Some(own.last_tried);
            state.durable_position = state.position;
            state.changed_at = Instant::now();
            return Ok(listings.backends());
        }

        *self.ready_epoch.lock() = None;
        if superseded {
            self.give_up_epoch(state);
        }
        self.delete_unacknowledged(&record.keys(), listings.backends()).await;
        if superseded {
            // This read fences this origin if the other writer has written a record. If it has only
            // claimed, or if the read fails, the caller may try again.
            let _ = self.catch_up(state, None).await;
            return Err(self.lost_epoch());
        }
        Err(Error::TooFew {
            action: "a change",
            needed: roster.copies(),
            failures: listings.failures,
        })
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
