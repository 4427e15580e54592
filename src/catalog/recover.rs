//! Reading the catalog from the backends: the newest snapshot, and then the entries after it.
//!
//! An origin does this when it starts, when it follows another writer, and when it claims an epoch.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::Instant;

use super::gather::{Answers, EXTRA_WAIT, gather};
use super::listing::CatalogListing;
use super::log_state::LogState;
use super::record::{self, Epoch, Name, Position};
use super::{Catalog, Error, Failures, Library, Roster, offload};
use crate::backend::{self, Member};
use crate::ecbc::BackendSet;

/// A library and the record that it stands at.
struct LoadedLibrary {
    library: Library,
    position: Option<Position>,
}

/// Whom a read of the catalog waits for.
#[derive(PartialEq)]
pub enum ListingWait {
    ForQuorum,
    /// A quorum, and some were indeed not waited for.
    EndedEarly,
    ForAll,
}

impl Catalog {
    /// Publishes a library that has every acknowledged change, and returns the newest epoch seen.
    /// With `claim`, only backends that have that claim count.
    pub(super) async fn catch_up(
        &self,
        log_state: &mut LogState,
        claim: Option<Epoch>,
    ) -> Result<Epoch, Error> {
        let mut wait = ListingWait::ForQuorum;
        match self.read_catalog(log_state, claim, &mut wait).await {
            // The quickest to answer may be the very ones whose records are damaged.
            Err(_) if wait == ListingWait::EndedEarly => {
                self.read_catalog(log_state, claim, &mut ListingWait::ForAll).await
            }
            outcome => outcome,
        }
    }

    async fn read_catalog(
        &self,
        log_state: &mut LogState,
        claim: Option<Epoch>,
        wait: &mut ListingWait,
    ) -> Result<Epoch, Error> {
        let library = Library::clone(&self.peek());
        let mut loaded = LoadedLibrary { library, position: log_state.position };
        let mut log_is_read = false;
        loop {
            let roster = loaded.library.roster.clone();
            let mut listings = self.list_backends(&roster, wait).await;
            let mut voters =
                listings.backends_with(|listing| claim.is_none_or(|c| listing.claims.contains(&c)));
            if self.load_newer_snapshot(&mut loaded, &mut listings, &mut voters).await {
                log_is_read = false;
            }
            if loaded.library.roster == roster {
                if loaded.position.is_none() || !(roster.is_complete_on(voters) || self.salvage) {
                    return Err(too_few_to_read(&roster, listings.failures));
                }
                // The writer deletes the log behind each snapshot, so a log that seems to end must
                // be followed by another look for snapshots.
                if !log_is_read {
                    self.read_log(&mut loaded, voters).await?;
                }
                if log_is_read || loaded.position == log_state.position {
                    let newest = loaded.position.unwrap_or_default().epoch;
                    self.publish_loaded(log_state, loaded);
                    return Ok(listings.newest_epoch().max(newest));
                }
            }
            log_is_read = loaded.library.roster == roster;
            if !log_is_read {
                self.addresses.update_fleet(&loaded.library.roster, &self.fleet);
            }
        }
    }

    fn publish_loaded(&self, log_state: &mut LogState, loaded: LoadedLibrary) {
        if loaded.position == log_state.position {
            return;
        }
        let rival = log_state.position.is_some()
            && loaded.position.is_some_and(|at| at.epoch > log_state.known_epoch);
        if rival && !self.read_only && !self.fenced.swap(true, Relaxed) {
            tracing::warn!("{}", Error::Fenced);
        }
        // In this order, so that whoever sees the time of the news sees the news too.
        self.publish(loaded.library);
        *self.last_remote_change.lock() = log_state.position.map(|_| Instant::now());
        log_state.position = loaded.position;
    }

    pub(super) async fn list_backends(
        &self,
        roster: &Roster,
        wait: &mut ListingWait,
    ) -> Answers<CatalogListing> {
        let extra_wait = |listings: &Answers<_>| {
            let enough = *wait != ListingWait::ForAll && roster.is_complete_on(listings.backends());
            enough.then_some(EXTRA_WAIT)
        };
        let members = self.fleet.members();
        let read = |member: Arc<Member>| async move { self.checked_listing(&member).await };
        let listings = gather(members.to_vec(), self.fleet.up(), extra_wait, read).await;
        if listings.values.len() + listings.failures.0.len() < members.len() {
            *wait = ListingWait::EndedEarly;
        }
        listings
    }

    /// Moves `view` to the newest snapshot past it that can be read. Backends that list a newer one
    /// which nobody can produce lose their vote: they know something that they cannot tell.
    async fn load_newer_snapshot(
        &self,
        loaded: &mut LoadedLibrary,
        listings: &mut Answers<CatalogListing>,
        voters: &mut BackendSet,
    ) -> bool {
        for position in
            listings.snapshots().into_iter().rev().take_while(|&at| Some(at) > loaded.position)
        {
            let holders = listings.backends_with(|listing| listing.snapshots.contains(&position));
            // In the order in which they answered, and so the fastest first.
            let holders_in_order = listings.values.iter().filter(|(id, _)| holders.contains(*id));
            for member in
                holders_in_order.filter_map(|(id, _)| self.fleet.get(*id)).collect::<Vec<_>>()
            {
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

    /// Applies entries until enough backends say that there is no next one, or the roster changes.
    async fn read_log(&self, loaded: &mut LoadedLibrary, voters: BackendSet) -> Result<(), Error> {
        let roster = loaded.library.roster.clone();
        while let Some(next) =
            loaded.position.map(Position::next).filter(|_| loaded.library.roster == roster)
        {
            let is_over = |answers: &Answers<Option<_>>| {
                let denying = answers.backends_with(Option::is_none);
                roster.is_complete_on(denying) || (self.salvage && denying == voters)
            };
            // A crash can leave an entry on a single backend. Whether it counts must not depend on
            // which of the well ones happen to answer first.
            let extra_wait = |answers: &Answers<Option<_>>| {
                let is_found = !answers.backends_with(Option::is_some).is_empty();
                is_found.then_some(Duration::ZERO).or(is_over(answers).then_some(EXTRA_WAIT))
            };
            let read = |member: Arc<Member>| async move {
                match self.read_record_text(&member, Name::Entry(next)).await {
                    // A disk that has just gone blank says the same.
                    Err(backend::Error::Missing) => self.check_marker(&member).await.map(|()| None),
                    other => other.map(Some),
                }
            };
            let answers = gather(self.fleet.among(voters), voters, extra_wait, read).await;
            let over = is_over(&answers);
            let Some((id, text)) =
                answers.values.into_iter().find_map(|(id, text)| Some((id, text?)))
            else {
                return if over { Ok(()) } else { Err(too_few_to_read(&roster, answers.failures)) };
            };
            let library = replay(text, Some(loaded.library.clone())).await;
            let library =
                library.map_err(|error| too_few_to_read(&roster, Failures(vec![(id, error)])))?;
            *loaded = LoadedLibrary { library, position: Some(next) };
        }
        Ok(())
    }

    async fn read_snapshot(
        &self,
        member: &Member,
        position: Position,
    ) -> Result<Library, backend::Error> {
        replay(self.read_record_text(member, Name::Snapshot(position)).await?, None).await
    }

    async fn read_record_text(
        &self,
        member: &Member,
        name: Name,
    ) -> Result<Vec<u8>, backend::Error> {
        match record::read(member, name).await? {
            (store, text) if store == self.store => Ok(text),
            (store, _) => Err(backend::Error::Corrupt(format!("{name} is from the store {store}"))),
        }
    }
}

async fn replay(text: Vec<u8>, base: Option<Library>) -> Result<Library, backend::Error> {
    const BYTES_PER_FILE: usize = 150;
    let library = offload(text.len() / BYTES_PER_FILE, move || record::replay(&text, base)).await;
    library
        .map_err(|why| backend::Error::Corrupt(format!("the catalog cannot be understood: {why}")))
}

fn too_few_to_read(roster: &Roster, failures: Failures) -> Error {
    Error::TooFew { action: "reading the catalog", needed: roster.read_quorum_size(), failures }
}
