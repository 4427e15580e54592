//! Opening the store: finding it among the backends that an origin was given, and loading it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use anyhow::anyhow;
use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::addresses::Addresses;
use super::create::create;
use super::gather::{Answers, EXTRA_WAIT, STARTUP_EXTRA_WAIT, gather};
use super::listing::CatalogListing;
use super::log_state::LogState;
use super::marker::{Marker, read_markers};
use super::{Catalog, Id, Library, OpenError, OpenOptions, Role, Roster, Seat, TitleLocks, record};
use crate::backend::health::State;
use crate::backend::{self, Fleet, Member, Spec};

impl Catalog {
    /// Opens the store, or creates it if every backend is reachable and empty.
    pub async fn open(options: &OpenOptions) -> Result<Self, OpenError> {
        let candidates = options.candidates()?;
        let mut markers = read_markers(&candidates).await;
        if markers.values.iter().all(|(_, marker)| *marker == Marker::Absent) {
            create(options, &candidates, markers).await?;
            markers = read_markers(&candidates).await;
        }

        let store = most_common_store(&markers);
        let found = locate_backends(store, &options.specs, &markers)?;
        let mut members = Vec::new();
        for (&id, spec) in &found {
            members.push(options.connect_member(id, spec)?);
        }
        let roster = read_initial_roster(&members).await?;

        let role = match options.standby {
            _ if options.read_only => Role::ReadOnly,
            Some(_) => Role::Standby,
            None => Role::Writer,
        };
        let catalog = Self {
            fleet: Fleet::default(),
            title_watch: Default::default(),
            store,
            library: ArcSwap::from_pointee(Library::new(roster)),
            log_state: tokio::sync::Mutex::new(LogState::new()),
            title_locks: TitleLocks::default(),
            store_lock: Arc::default(),
            queue: Mutex::default(),
            ready_epoch: Mutex::default(),
            role: watch::Sender::new(role),
            takeover_failure: Mutex::default(),
            has_resigned: AtomicBool::new(false),
            salvage: options.salvage && options.read_only,
            loaded: AtomicBool::new(false),
            addresses: Addresses { options: options.clone(), found, joining: Mutex::default() },
            last_remote_change: Mutex::default(),
            former_titles: Mutex::default(),
            marker_formats: Mutex::default(),
        };
        catalog.addresses.update_fleet(&catalog.peek().roster, &catalog.fleet);

        if !options.read_only {
            let unmarked = markers.backends_with(|marker| *marker == Marker::Absent);
            let specs: Vec<_> = unmarked.iter().map(|index| &options.specs[index]).collect();
            catalog.finish_creation(&specs).await;
        }

        catalog.load().await?;
        catalog.loaded.store(true, Relaxed);
        catalog.warn_of_wrong_markers().await;
        catalog.warn_of_unused_addresses();
        Ok(catalog)
    }

    /// Connects to the backend that is to join as `seat`, and checks that it is not in use.
    pub async fn connect_new_backend(&self, seat: &Seat) -> anyhow::Result<Arc<Member>> {
        let member = self.addresses.options.connect_member(seat.id, &seat.spec)?;
        self.ensure_not_in_use(&member).await?;
        self.addresses.joining.lock().insert(seat.id, member.clone());
        Ok(member)
    }

    /// Reads the catalog for the first time.
    async fn load(&self) -> Result<(), OpenError> {
        // Beyond its quorum, a read waits only for backends that are up. No backend is up until its
        // marker has been checked, so check them all first.
        let extra_wait = |checks: &Answers<_>| (!checks.values.is_empty()).then_some(EXTRA_WAIT);
        let check = |member: Arc<Member>| async move { self.check_marker(&member).await };
        gather(self.fleet.members().to_vec(), self.peek().roster.all(), extra_wait, check).await;

        let mut state = self.log_state.lock().await;
        let newest = self.catch_up(&mut state, None).await;
        let advice = "If they are lost for good, `serve --salvage` serves what is left";
        state.known_epoch =
            newest.map_err(|error| OpenError::NotYet(format!("{error}. {advice}")))?;
        Ok(())
    }

    /// Warns of each backend that the load found blank or foreign, and that is still in the roster.
    async fn warn_of_wrong_markers(&self) {
        for member in self.fleet.members().iter() {
            let state = member.state();
            if matches!(state, State::Blank | State::Foreign)
                && self.check_marker(member).await.is_err()
                && let Some(reason) = member.last_error()
            {
                tracing::warn!("backend {} is {}: {reason}", member.id, state.as_str());
            }
        }
    }

    /// Warns of each given address at which the store has no backend.
    fn warn_of_unused_addresses(&self) {
        let members = self.fleet.members();
        for spec in &self.addresses.options.specs {
            let is_used = members.iter().any(|member| member.spec == *spec);
            if !is_used && !matches!(spec, Spec::Emulated(_)) {
                tracing::warn!(
                    "{spec} is not a backend of this store; leave it out if it was drained, or add \
                     it with `stripecast reshape --add`"
                );
            }
        }
    }
}

/// The roster of the newest snapshot on `members`. Later entries may have changed it, but it names
/// the backends from which the read of the catalog can begin.
async fn read_initial_roster(members: &[Arc<Member>]) -> Result<Roster, OpenError> {
    let read_newest = |member: Arc<Member>| async move {
        let snapshots = CatalogListing::read(&member).await?.snapshots;
        let position = snapshots.into_iter().max().ok_or(backend::Error::Missing)?;
        let roster = record::read_roster(&member, position).await?;
        Ok((position, roster))
    };
    let extra_wait =
        |answers: &Answers<_>| (!answers.values.is_empty()).then_some(STARTUP_EXTRA_WAIT);
    let awaited = members.iter().map(|member| member.id).collect();
    let answers = gather(members.to_vec(), awaited, extra_wait, read_newest).await;

    let rosters = answers.values.into_iter().map(|(_, answer)| answer);
    match rosters.max_by_key(|(position, _)| *position) {
        Some((_, roster)) => Ok(roster),
        None => {
            Err(OpenError::NotYet(format!("no backend has a readable catalog{}", answers.failures)))
        }
    }
}

/// The store that the most markers name.
fn most_common_store(markers: &Answers<Marker>) -> Id {
    let mut stores = Vec::new();
    for (_, marker) in &markers.values {
        if let Marker::Of { store, .. } = marker {
            stores.push(*store);
        }
    }

    let count = |store: &Id| stores.iter().filter(|other| *other == store).count();
    stores.iter().copied().max_by_key(count).unwrap_or_default()
}

/// By backend id, the address at which each marker of the store `ours` was found. Fails if a marker
/// is of another store or a newer format, or if two markers have the same id.
fn locate_backends(
    ours: Id,
    specs: &[Spec],
    markers: &Answers<Marker>,
) -> anyhow::Result<BTreeMap<usize, Spec>> {
    let mut found = BTreeMap::new();
    for &(index, marker) in &markers.values {
        let name = specs[index].describe();
        match marker {
            Marker::Absent => {}
            Marker::Of { store, backend, .. } if store == ours => {
                if let Some(duplicate) = found.insert(backend, specs[index].clone()) {
                    let duplicate = duplicate.describe();
                    return Err(anyhow!(
                        "{duplicate} and {name} are both backend {backend}; leave one out"
                    ));
                }
            }
            _ => {
                let reason = marker.mismatch(ours, index).unwrap_or_default();
                return Err(anyhow!("refusing the backend {name}: {reason}"));
            }
        }
    }
    Ok(found)
}
