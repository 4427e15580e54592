//! Reading the catalog from the backends: at start, as a follower, and on taking over.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio::time::Instant;

use super::commit::Ledger;
use super::gather::{Answers, gather};
use super::record::{self, CATALOG, Epoch, Name, Position};
use super::{Catalog, Error, Failures, Library, Roster, offload};
use crate::backend::{self, Key, Member, with_timeout};
use crate::ecbc::BackendSet;

/// How often an origin looks for changes by others.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(750);

const SHELF_TIMEOUT: Duration = Duration::from_secs(10);

/// How long to wait for well backends beyond those that are needed.
pub const LINGER: Duration = Duration::from_millis(100);

/// The claims and snapshots that one backend has.
#[derive(Default)]
pub struct Shelf {
    pub claims: Vec<Epoch>,
    pub snapshots: Vec<Position>,
}

impl Shelf {
    pub async fn read(member: &Member) -> Result<Self, backend::Error> {
        let mut shelf = Self::default();
        for name in with_timeout(SHELF_TIMEOUT, member.list(&Key::trusted(CATALOG))).await? {
            match name.parse() {
                Ok(Name::Claim(epoch)) => shelf.claims.push(epoch),
                Ok(Name::Snapshot(position)) => shelf.snapshots.push(position),
                _ => {}
            }
        }
        Ok(shelf)
    }
}

impl Answers<Shelf> {
    /// The newest epoch that anyone has begun.
    pub fn newest_epoch(&self) -> Epoch {
        let claims = self.values.iter().flat_map(|(_, shelf)| shelf.claims.iter().copied());
        claims.chain(self.snapshots().last().map(|at| at.epoch)).max().unwrap_or_default()
    }

    pub fn snapshots(&self) -> BTreeSet<Position> {
        self.values.iter().flat_map(|(_, shelf)| shelf.snapshots.iter().copied()).collect()
    }
}

/// A library and the record that it stands at.
struct View {
    library: Library,
    position: Option<Position>,
}

/// Whom a read of the catalog waits for.
#[derive(PartialEq)]
enum Hearing {
    Quorum,
    /// A quorum, and some were indeed not waited for.
    CutShort,
    All,
}

impl Catalog {
    /// Keeps the library up to date with other writers, for ever.
    pub async fn follow(&self) {
        loop {
            tokio::time::sleep(FOLLOW_INTERVAL).await;
            if let Err(error) = self.refresh().await {
                tracing::debug!("cannot look for changes to the catalog: {error}");
            }
        }
    }

    /// Looks for other writers' changes once.
    pub async fn refresh(&self) -> Result<(), Error> {
        let tenure = self.ledger.lock().await.epoch();
        if let Some(ours) = tenure {
            // Only a rival can have news, and looking for one must not hold up our own commits.
            let shelves = self.shelves(&self.library().roster, &mut Hearing::Quorum).await;
            if shelves.newest_epoch() <= ours {
                return Ok(());
            }
        }
        let mut ledger = self.ledger.lock().await;
        if ledger.epoch() != tenure {
            return Ok(());
        }
        ledger.resign();
        self.catch_up(&mut ledger, None).await.map(drop)
    }

    /// Publishes a library that has every acknowledged change, and returns the newest epoch seen.
    /// With `claim`, only backends that have that claim count.
    pub(super) async fn catch_up(
        &self,
        ledger: &mut Ledger,
        claim: Option<Epoch>,
    ) -> Result<Epoch, Error> {
        let mut hearing = Hearing::Quorum;
        match self.read_catalog(ledger, claim, &mut hearing).await {
            // The quickest to answer may be the very ones whose records are damaged.
            Err(_) if hearing == Hearing::CutShort => {
                self.read_catalog(ledger, claim, &mut Hearing::All).await
            }
            outcome => outcome,
        }
    }

    async fn read_catalog(
        &self,
        ledger: &mut Ledger,
        claim: Option<Epoch>,
        hearing: &mut Hearing,
    ) -> Result<Epoch, Error> {
        let library = Library::clone(&self.peek());
        let mut view = View { library, position: ledger.position };
        let mut log_is_read = false;
        loop {
            let roster = view.library.roster.clone();
            let mut shelves = self.shelves(&roster, hearing).await;
            let mut voters =
                shelves.backends_with(|shelf| claim.is_none_or(|c| shelf.claims.contains(&c)));
            if self.load_newer_snapshot(&mut view, &mut shelves, &mut voters).await {
                log_is_read = false;
            }
            if view.library.roster == roster {
                if view.position.is_none() || !(roster.is_complete_on(voters) || self.salvage) {
                    return Err(too_few(&roster, shelves.failures));
                }
                // The writer deletes the log behind each snapshot, so a log that seems to end must
                // be followed by another look for snapshots.
                if !log_is_read {
                    self.read_log(&mut view, voters).await?;
                }
                if log_is_read || view.position == ledger.position {
                    let newest = view.position.unwrap_or_default().epoch;
                    self.adopt(ledger, view);
                    return Ok(shelves.newest_epoch().max(newest));
                }
            }
            log_is_read = view.library.roster == roster;
            if !log_is_read {
                self.addresses.bind(&view.library.roster, &self.fleet);
            }
        }
    }

    fn adopt(&self, ledger: &mut Ledger, view: View) {
        if view.position == ledger.position {
            return;
        }
        let rival =
            ledger.position.is_some() && view.position.is_some_and(|at| at.epoch > ledger.known);
        if rival && !self.read_only && !self.fenced.swap(true, Relaxed) {
            tracing::warn!("{}", Error::Fenced);
        }
        // In this order, so that whoever sees the time of the news sees the news too.
        self.publish(view.library);
        *self.last_news.lock() = ledger.position.map(|_| Instant::now());
        ledger.position = view.position;
    }

    /// The shelf of a backend that has a say. The marker is read last, so that a disk which goes
    /// blank in between cannot pass for one with no news.
    pub(super) async fn shelf(&self, member: &Member) -> Result<Shelf, backend::Error> {
        let shelf = Shelf::read(member).await?;
        self.check_marker(member).await?;
        if shelf.snapshots.is_empty() {
            return Err(backend::Error::Corrupt("its catalog is gone".into()));
        }
        Ok(shelf)
    }

    async fn shelves(&self, roster: &Roster, hearing: &mut Hearing) -> Answers<Shelf> {
        let patience = |shelves: &Answers<_>| {
            let enough = *hearing != Hearing::All && roster.is_complete_on(shelves.backends());
            enough.then_some(LINGER)
        };
        let members = self.fleet.members();
        let read = |member: Arc<Member>| async move { self.shelf(&member).await };
        let shelves = gather(members.to_vec(), self.fleet.up(), patience, read).await;
        if shelves.values.len() + shelves.failures.0.len() < members.len() {
            *hearing = Hearing::CutShort;
        }
        shelves
    }

    /// Moves `view` to the newest snapshot past it that can be read. Backends that list a newer one
    /// which nobody can produce lose their vote: they know something that they cannot tell.
    async fn load_newer_snapshot(
        &self,
        view: &mut View,
        shelves: &mut Answers<Shelf>,
        voters: &mut BackendSet,
    ) -> bool {
        for position in
            shelves.snapshots().into_iter().rev().take_while(|&at| Some(at) > view.position)
        {
            let holders = shelves.backends_with(|shelf| shelf.snapshots.contains(&position));
            // In the order in which they answered, and so the fastest first.
            let holders_in_order = shelves.values.iter().filter(|(id, _)| holders.contains(*id));
            for member in
                holders_in_order.filter_map(|(id, _)| self.fleet.get(*id)).collect::<Vec<_>>()
            {
                match self.snapshot(&member, position).await {
                    Ok(library) => {
                        *view = View { library, position: Some(position) };
                        return true;
                    }
                    Err(error) => shelves.failures.0.push((member.id, error)),
                }
            }
            *voters -= holders;
        }
        false
    }

    /// Applies entries until enough backends say that there is no next one, or the roster changes.
    async fn read_log(&self, view: &mut View, voters: BackendSet) -> Result<(), Error> {
        let roster = view.library.roster.clone();
        while let Some(next) =
            view.position.map(Position::next).filter(|_| view.library.roster == roster)
        {
            let is_over = |answers: &Answers<Option<_>>| {
                let denying = answers.backends_with(Option::is_none);
                roster.is_complete_on(denying) || (self.salvage && denying == voters)
            };
            // A crash can leave an entry on a single backend. Whether it counts must not depend on
            // which of the well ones happen to answer first.
            let patience = |answers: &Answers<Option<_>>| {
                let is_found = !answers.backends_with(Option::is_some).is_empty();
                is_found.then_some(Duration::ZERO).or(is_over(answers).then_some(LINGER))
            };
            let read = |member: Arc<Member>| async move {
                match self.text(&member, Name::Entry(next)).await {
                    // A disk that has just gone blank says the same.
                    Err(backend::Error::Missing) => self.check_marker(&member).await.map(|()| None),
                    other => other.map(Some),
                }
            };
            let answers = gather(self.fleet.among(voters), voters, patience, read).await;
            let over = is_over(&answers);
            let Some((id, text)) =
                answers.values.into_iter().find_map(|(id, text)| Some((id, text?)))
            else {
                return if over { Ok(()) } else { Err(too_few(&roster, answers.failures)) };
            };
            let library = replay(text, Some(view.library.clone())).await;
            let library = library.map_err(|error| too_few(&roster, Failures(vec![(id, error)])))?;
            *view = View { library, position: Some(next) };
        }
        Ok(())
    }

    async fn snapshot(
        &self,
        member: &Member,
        position: Position,
    ) -> Result<Library, backend::Error> {
        replay(self.text(member, Name::Snapshot(position)).await?, None).await
    }

    async fn text(&self, member: &Member, name: Name) -> Result<Vec<u8>, backend::Error> {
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

fn too_few(roster: &Roster, failures: Failures) -> Error {
    Error::TooFew { action: "reading the catalog", needed: roster.readers(), failures }
}
