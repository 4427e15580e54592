//! Reading the catalog from the backends: the newest snapshot, and then the entries after it.
//!
//! An origin does this when it starts, when it follows another writer, and when it claims an epoch.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;

use super::gather::{Answers, EXTRA_WAIT, gather};
use super::listing::CatalogListing;
use super::log_state::LogState;
use super::record::{self, Epoch, Name, Position, TEXT_BYTES_PER_FILE};
use super::{Catalog, Error, Failures, Library, Role, Roster, offload};
use crate::backend::{self, Member};
use crate::ecbc::BackendSet;

/// The library that a read has built so far. It is published only if the whole read succeeds.
struct LoadedLibrary {
    library: Library,
    /// The last record that `library` includes, or `None` if no snapshot has been loaded yet.
    position: Option<Position>,
}

/// The text of a log entry, and the backend that returned it.
struct FoundEntry {
    backend: usize,
    text: Vec<u8>,
}

/// Which backends' listings a read of the catalog waits for.
#[derive(PartialEq)]
pub enum ListingWait {
    /// Wait for m−r backends, and briefly for the others that are up.
    ForQuorum,
    /// `ForQuorum` turns into this once it has left a backend out. It waits in the same way.
    EndedEarly,
    /// Wait until every backend has answered or failed.
    ForAll,
}

impl Catalog {
    /// Publishes a library that has every acknowledged change, and returns the newest epoch seen.
    /// With `required_claim`, only backends that have that claim count toward the quorum.
    pub(super) async fn catch_up(
        &self,
        state: &mut LogState,
        required_claim: Option<Epoch>,
    ) -> Result<Epoch, Error> {
        let mut wait = ListingWait::ForQuorum;
        let result = self.read_catalog(state, required_claim, &mut wait).await;
        if result.is_err() && wait == ListingWait::EndedEarly {
            // The backends that answered first may be the ones whose records are damaged.
            return self.read_catalog(state, required_claim, &mut ListingWait::ForAll).await;
        }
        result
    }

    /// One attempt at [`Self::catch_up`].
    ///
    /// Each round lists the backends, loads a newer snapshot if there is one, and reads the log.
    /// Another round follows in two cases:
    /// - The roster changed, so a different quorum must be asked.
    /// - The read advanced. A writer deletes the log behind each snapshot, so the log may only have
    ///   seemed to end. The end is real if the next listing shows no newer snapshot.
    async fn read_catalog(
        &self,
        state: &mut LogState,
        required_claim: Option<Epoch>,
        wait: &mut ListingWait,
    ) -> Result<Epoch, Error> {
        let library = Library::clone(&self.peek());
        let mut loaded = LoadedLibrary { library, position: state.position };
        let mut log_was_read = false;
        loop {
            let roster = loaded.library.roster.clone();
            let mut listings = self.list_backends(&roster, wait).await;
            // The backends that count toward the quorum in this round.
            let mut voters = listings.backends_with(|listing| {
                required_claim.is_none_or(|claim| listing.claims.contains(&claim))
            });

            if self.load_newer_snapshot(&mut loaded, &mut listings, &mut voters).await {
                log_was_read = false;
            }

            if loaded.library.roster == roster {
                let has_enough_voters = roster.is_read_quorum(voters) || self.salvage;
                if loaded.position.is_none() || !has_enough_voters {
                    return Err(too_few_to_read(&roster, listings.failures));
                }

                if !log_was_read {
                    self.read_log(&mut loaded, voters).await?;
                }

                let nothing_is_new = loaded.position == state.position;
                if log_was_read || nothing_is_new {
                    let loaded_epoch = loaded.position.unwrap_or_default().epoch;
                    self.publish_loaded(state, loaded);
                    let newest = listings.newest_epoch().max(loaded_epoch);
                    if newest > state.newest_claim.0 {
                        state.newest_claim = (newest, Instant::now());
                    }
                    return Ok(newest);
                }
            }

            // Either the snapshot or an entry may have changed the roster.
            if loaded.library.roster == roster {
                log_was_read = true;
            } else {
                log_was_read = false;
                self.addresses.update_fleet(&loaded.library.roster, &self.fleet);
            }
        }
    }

    /// Publishes the result of a read, and fences this origin if another has taken over writing.
    fn publish_loaded(&self, state: &mut LogState, loaded: LoadedLibrary) {
        if loaded.position == state.position {
            return;
        }

        let is_first_read = state.position.is_none();
        let has_newer_epoch =
            loaded.position.is_some_and(|position| position.epoch > state.known_epoch);
        let is_lone_writer = self.role() == Role::Writer && self.standby_options().is_none();
        if has_newer_epoch && !is_first_read && is_lone_writer {
            self.role.send_replace(Role::Fenced);
            tracing::warn!("{}", Error::Fenced);
        }

        // A new record shows that there is a writer.
        *self.takeover_failure.lock() = None;

        // Publish first, so that whoever sees the time of the change also sees the change.
        self.publish(loaded.library);
        *self.last_remote_change.lock() = if is_first_read { None } else { Some(Instant::now()) };
        state.position = loaded.position;
        state.changed_at = Instant::now();
    }

    /// Publishes the entry that follows the published library, if `member` has it. Returns whether
    /// it had. One copy is enough here, as in any read.
    pub(super) async fn apply_next_entry(&self, member: &Member) -> Result<bool, backend::Error> {
        let Some(position) = self.log_state.lock().await.position else {
            return Ok(false);
        };
        let text = match self.read_record_text(member, Name::Entry(position.next())).await {
            Ok(record) => record.text,
            Err(backend::Error::Missing) => return Ok(false),
            Err(error) => return Err(error),
        };

        let state = &mut *self.log_state.lock().await;
        if state.position != Some(position) || state.own_epoch.is_some() {
            // Another task has read on or begun to write meanwhile.
            return Ok(false);
        }
        let library = replay(text, Some(Library::clone(&self.peek()))).await?;
        self.publish_loaded(state, LoadedLibrary { library, position: Some(position.next()) });
        Ok(true)
    }

    /// Lists the claims and snapshots of the backends, and notes in `wait` if any was left out.
    pub(super) async fn list_backends(
        &self,
        roster: &Roster,
        wait: &mut ListingWait,
    ) -> Answers<CatalogListing> {
        let may_end_early = *wait != ListingWait::ForAll;
        let extra_wait = |listings: &Answers<_>| {
            let is_enough = may_end_early && roster.is_read_quorum(listings.backends());
            is_enough.then_some(EXTRA_WAIT)
        };
        let list = |member: Arc<Member>| async move { self.checked_listing(&member).await };

        let members = self.fleet.members();
        let listings = gather(members.to_vec(), self.fleet.up(), extra_wait, list).await;

        let finished = listings.values.len() + listings.failures.0.len();
        if finished < members.len() {
            *wait = ListingWait::EndedEarly;
        }
        listings
    }

    /// Replaces `loaded` with the newest readable snapshot that is newer than it, and returns
    /// whether there was one.
    ///
    /// If no backend can return a listed snapshot, those that list it are removed from `voters`.
    /// They may have deleted the entries before it, so their word that the log ends cannot be trusted.
    async fn load_newer_snapshot(
        &self,
        loaded: &mut LoadedLibrary,
        listings: &mut Answers<CatalogListing>,
        voters: &mut BackendSet,
    ) -> bool {
        for position in listings.snapshots().into_iter().rev() {
            if Some(position) <= loaded.position {
                break;
            }

            let holders = listings.backends_with(|listing| listing.snapshots.contains(&position));
            // The listings are in the order of arrival, so the fastest holder is tried first.
            let mut members = Vec::new();
            for (id, _) in &listings.values {
                if holders.contains(*id) {
                    members.extend(self.fleet.get(*id));
                }
            }

            for member in members {
                match self.read_snapshot(&member, position).await {
                    Ok(library) => {
                        *loaded = LoadedLibrary { library, position: Some(position) };
                        return true;
                    }
                    Err(error) => listings.failures.0.push((member.id, error)),
                }
            }
            *voters -= holders;
        }
        false
    }

    /// Applies entries to `loaded` until the log ends or an entry changes the roster.
    async fn read_log(&self, loaded: &mut LoadedLibrary, voters: BackendSet) -> Result<(), Error> {
        let roster = loaded.library.roster.clone();
        while let Some(position) = loaded.position
            && loaded.library.roster == roster
        {
            let next = position.next();
            let Some(entry) = self.find_entry(next, &roster, voters).await? else {
                break;
            };

            match replay(entry.text, Some(loaded.library.clone())).await {
                Ok(library) => *loaded = LoadedLibrary { library, position: Some(next) },
                Err(error) => {
                    let failures = Failures(vec![(entry.backend, error)]);
                    return Err(too_few_to_read(&roster, failures));
                }
            }
        }
        Ok(())
    }

    /// Asks `voters` for the entry at `position`, of which one copy is enough. Returns `None` if no
    /// copy is found and m−r backends lack it, since such an entry cannot have been acknowledged.
    async fn find_entry(
        &self,
        position: Position,
        roster: &Roster,
        voters: BackendSet,
    ) -> Result<Option<FoundEntry>, Error> {
        let enough_lack_it = |answers: &Answers<Option<_>>| {
            let lacking = answers.backends_with(Option::is_none);
            roster.is_read_quorum(lacking) || (self.salvage && lacking == voters)
        };
        let extra_wait = |answers: &Answers<Option<_>>| {
            let holders = answers.backends_with(Option::is_some);
            if !holders.is_empty() {
                return Some(Duration::ZERO);
            }
            // A crash can leave an entry on a single backend. Wait for the remaining voters, so that
            // whether the entry counts does not depend on which healthy backends answer first.
            enough_lack_it(answers).then_some(EXTRA_WAIT)
        };
        let read = |member: Arc<Member>| async move {
            match self.read_record_text(&member, Name::Entry(position)).await {
                Ok(record) => Ok(Some(record.text)),
                Err(backend::Error::Missing) => {
                    // A disk that was just wiped also lacks the entry, and must not count.
                    self.check_marker(&member).await?;
                    Ok(None)
                }
                Err(error) => Err(error),
            }
        };

        let answers = gather(self.fleet.among(voters), voters, extra_wait, read).await;
        let log_has_ended = enough_lack_it(&answers);
        for (backend, text) in answers.values {
            if let Some(text) = text {
                return Ok(Some(FoundEntry { backend, text }));
            }
        }
        if log_has_ended { Ok(None) } else { Err(too_few_to_read(roster, answers.failures)) }
    }

    async fn read_snapshot(
        &self,
        member: &Member,
        position: Position,
    ) -> Result<Library, backend::Error> {
        let record = self.read_record_text(member, Name::Snapshot(position)).await?;
        // Every epoch begins with a snapshot, so the entries that follow have the same format.
        let mut library = replay(record.text, None).await?;
        library.format = record.format;
        Ok(library)
    }

    /// Reads a record from `member`, and checks that it belongs to this store.
    async fn read_record_text(
        &self,
        member: &Member,
        name: Name,
    ) -> Result<record::RecordText, backend::Error> {
        let record = record::read(member, name).await?;
        let store = record.store;
        if store != self.store {
            return Err(backend::Error::Corrupt(format!("{name} is from the store {store}")));
        }
        Ok(record)
    }
}

/// Runs [`record::replay`], on a blocking thread if the record is long.
async fn replay(text: Vec<u8>, base: Option<Library>) -> Result<Library, backend::Error> {
    let file_count = text.len() / TEXT_BYTES_PER_FILE;
    let result = offload(file_count, move || record::replay(&text, base)).await;
    result.map_err(|reason| {
        backend::Error::Corrupt(format!("the catalog cannot be understood: {reason}"))
    })
}

fn too_few_to_read(roster: &Roster, failures: Failures) -> Error {
    Error::TooFew { action: "reading the catalog", needed: roster.read_quorum_size(), failures }
}
