//! Opening the store: finding it among the backends that an origin was given, and loading it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use anyhow::anyhow;
use arc_swap::ArcSwap;
use parking_lot::Mutex;

use super::addresses::Addresses;
use super::create::create;
use super::gather::{Answers, EXTRA_WAIT, STARTUP_EXTRA_WAIT, gather};
use super::listing::CatalogListing;
use super::log_state::LogState;
use super::marker::{Marker, read_markers};
use super::{Catalog, Id, Library, OpenError, OpenOptions, Roster, Seat, record};
use crate::backend::{self, Fleet, Member, Spec};

impl Catalog {
    /// Opens the store, or makes it if every backend is there and empty.
    pub async fn open(options: &OpenOptions) -> Result<Self, OpenError> {
        let candidates = options.candidates()?;
        let mut markers = read_markers(&candidates).await;
        if markers.values.iter().all(|(_, marker)| *marker == Marker::Absent) {
            create(options, &candidates, markers).await?;
            markers = read_markers(&candidates).await;
        }
        let (store, found) = locate_backends(&options.specs, &markers)?;
        let members = found.iter().map(|(&id, spec)| options.connect_member(id, spec));
        let members: Vec<_> = members.collect::<Result<_, _>>()?;
        let roster = read_initial_roster(&members).await?;
        let catalog = Self {
            fleet: Fleet::default(),
            store,
            library: ArcSwap::from_pointee(Library::new(roster)),
            log_state: tokio::sync::Mutex::new(LogState::new()),
            cached_epoch: Mutex::default(),
            read_only: options.read_only,
            salvage: options.salvage && options.read_only,
            fenced: AtomicBool::new(false),
            addresses: Addresses { options: options.clone(), found, joining: Mutex::default() },
            last_remote_change: Mutex::default(),
            former_titles: Mutex::default(),
        };
        catalog.addresses.update_fleet(&catalog.peek().roster, &catalog.fleet);
        if !options.read_only {
            let unmarked = markers.backends_with(|marker| *marker == Marker::Absent);
            let specs: Vec<_> = unmarked.iter().map(|at| &options.specs[at]).collect();
            catalog.finish_creation(&specs).await;
        }
        catalog.load().await?;
        Ok(catalog)
    }

    /// A backend that is there, and free to join as `seat`.
    pub async fn connect_new_backend(&self, seat: &Seat) -> anyhow::Result<Arc<Member>> {
        let member = self.addresses.options.connect_member(seat.id, &seat.spec)?;
        self.ensure_not_in_use(&member).await?;
        self.addresses.joining.lock().insert(seat.id, member.clone());
        Ok(member)
    }

    async fn load(&self) -> Result<(), OpenError> {
        // A read waits only for backends that are up, and none is until it has been heard.
        let extra_wait = |heard: &Answers<_>| (!heard.values.is_empty()).then_some(EXTRA_WAIT);
        let greet = |member: Arc<Member>| async move { self.check_marker(&member).await };
        gather(self.fleet.members().to_vec(), self.peek().roster.all(), extra_wait, greet).await;
        let mut log_state = self.log_state.lock().await;
        let loaded = self.catch_up(&mut log_state, None).await;
        let advice = "If they are lost for good, `serve --salvage` serves what is left";
        log_state.known_epoch =
            loaded.map_err(|error| OpenError::NotYet(format!("{error}. {advice}")))?;
        let members = self.fleet.members();
        for spec in &self.addresses.options.specs {
            if !matches!(spec, Spec::Emulated(_))
                && members.iter().all(|member| member.spec != *spec)
            {
                tracing::warn!(
                    "{spec} is not a backend of this store; leave it out if it was drained, or add \
                     it with `stripecast reshape --add`"
                );
            }
        }
        Ok(())
    }
}

/// The newest roster that any of these backends has in a snapshot. It may be stale, but it says
/// whom else to ask.
async fn read_initial_roster(members: &[Arc<Member>]) -> Result<Roster, OpenError> {
    let newest = |member: Arc<Member>| async move {
        let position = CatalogListing::read(&member).await?.snapshots.into_iter().max();
        let position = position.ok_or(backend::Error::Missing)?;
        Ok((position, record::read_roster(&member, position).await?))
    };
    let everyone = members.iter().map(|member| member.id).collect();
    let extra_wait =
        |rosters: &Answers<_>| (!rosters.values.is_empty()).then_some(STARTUP_EXTRA_WAIT);
    let rosters = gather(members.to_vec(), everyone, extra_wait, newest).await;
    let newest =
        rosters.values.into_iter().map(|(_, found)| found).max_by_key(|(position, _)| *position);
    let none =
        || OpenError::NotYet(format!("no backend has a readable catalog{}", rosters.failures));
    newest.map(|(_, roster)| roster).ok_or_else(none)
}

/// The store that most markers name, and where its backends are. Any other marker is refused.
fn locate_backends(
    specs: &[Spec],
    markers: &Answers<Marker>,
) -> anyhow::Result<(Id, BTreeMap<usize, Spec>)> {
    let stores = markers.values.iter().filter_map(|(_, marker)| match marker {
        Marker::Of { store, .. } => Some(*store),
        _ => None,
    });
    let votes = |store: &Id| stores.clone().filter(|other| other == store).count();
    let ours = stores.clone().max_by_key(votes).unwrap_or_default();
    let mut found = BTreeMap::new();
    for &(at, marker) in &markers.values {
        let name = specs[at].describe();
        match marker {
            Marker::Absent => {}
            Marker::Of { store, backend } if store == ours => {
                if let Some(twin) = found.insert(backend, specs[at].clone()) {
                    let twin = twin.describe();
                    return Err(anyhow!(
                        "{twin} and {name} are both backend {backend}; leave one out"
                    ));
                }
            }
            _ => {
                let why = marker.mismatch(ours, at).unwrap_or_default();
                return Err(anyhow!("refusing the backend {name}: {why}"));
            }
        }
    }
    Ok((ours, found))
}
