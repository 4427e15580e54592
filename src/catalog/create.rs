//! Creating a store: a claim on every backend, then the first snapshot, and then the markers.
//!
//! The claim is of epoch 0, with the new store's id as its writer. If two origins create a store at
//! once, at least one sees the other's claim and backs off.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use bytes::Bytes;
use futures_util::future::{join_all, try_join_all};
use tokio::time::sleep;

use super::gather::Answers;
use super::listing::CatalogListing;
use super::marker::{Marker, read_markers};
use super::record::{self, Epoch, Name, Position, Record};
use super::{Catalog, Id, Library, OpenError, OpenOptions, Roster};
use crate::backend::{self, Member, Spec};

/// An origin that has claimed the backends and marked none within this time is assumed to be dead.
const CREATE_TIMEOUT: Duration = Duration::from_secs(10);

/// The limit of the random wait after backing off from another origin's claim.
const MAX_BACKOFF_MS: u64 = 500;

/// Creates a store on `candidates`, none of which has shown a marker.
pub async fn create(
    options: &OpenOptions,
    candidates: &[Arc<Member>],
    markers: Answers<Marker>,
) -> Result<(), OpenError> {
    // A backend whose marker could not be read may belong to an existing store.
    if let Some((index, error)) = markers.failures.0.first() {
        let reason = format!(
            "{}: {error}; no other backend shows a store, and a new one needs them all",
            options.specs[*index].describe()
        );
        return Err(match error {
            backend::Error::Unreachable(_) | backend::Error::Temporary(_) => {
                OpenError::NotYet(reason)
            }
            _ => anyhow!(reason).into(),
        });
    }
    if options.read_only {
        return Err(OpenError::NotYet("no store was found; start the origin that writes".into()));
    }
    let layout = options.layout.clone().map_err(OpenError::NoLayout)?;
    let members = candidates.get(..layout.backends()).context("too few backends for the layout")?;

    let store = Id::random();
    claim_backends(members, store).await?;

    let specs = members.iter().map(|member| member.spec.clone());
    let library = Library::new(Roster::new(layout, specs));
    let snapshot = Record::new(library.format, store, first_snapshot(), library.to_changes());
    on_all(members, |member| snapshot.write(member)).await?;
    on_all(members, |member| Marker::write(member, store)).await?;
    Ok(())
}

impl Catalog {
    /// Writes the markers that are missing because the store's creator crashed.
    pub(super) async fn finish_creation(&self, unmarked: &[&Spec]) {
        let mut members = self.fleet.members().to_vec();
        members.retain(|member| unmarked.contains(&&member.spec));

        // Failures are ignored: a backend that stays unmarked is blank, and `repair` fills it.
        join_all(members.iter().map(|member| self.mark_if_unused(member))).await;
    }

    /// Marks `member` if it has this store's first snapshot and nothing from a later writer.
    async fn mark_if_unused(&self, member: &Member) -> Result<(), backend::Error> {
        let listing = CatalogListing::read(member).await?;
        if !is_unused(&listing) {
            return Ok(());
        }

        let snapshot = record::read(member, first_snapshot()).await?;
        if snapshot.store == self.store {
            Marker::write(member, self.store).await?;
        }
        Ok(())
    }
}

/// Claims `members` for the new `store`. On success, no other origin is creating a store on them.
async fn claim_backends(members: &[Arc<Member>], store: Id) -> Result<(), OpenError> {
    let contended = || OpenError::NotYet("another origin is making the store".into());

    // Earlier claims can be ignored only if their origin writes no marker in time.
    let earlier_claims = list_claims(members).await?;
    if !earlier_claims.is_empty() {
        sleep(CREATE_TIMEOUT).await;
        let markers = read_markers(members).await;
        let unmarked = markers.backends_with(|marker| *marker == Marker::Absent);
        if unmarked.len() < members.len() {
            return Err(contended());
        }
    }

    let our_claim = Epoch { number: 0, writer: store };
    let key = Name::Claim(our_claim).key();
    on_all(members, |member| member.put(&key, Bytes::new())).await?;

    let claims = list_claims(members).await?;
    let has_rival =
        claims.iter().any(|claim| *claim != our_claim && !earlier_claims.contains(claim));
    if has_rival {
        on_all(members, |member| member.delete(&key)).await?;
        // Both origins may have backed off. A random wait keeps their retries apart.
        sleep(Duration::from_millis(fastrand::u64(..MAX_BACKOFF_MS))).await;
        return Err(contended());
    }
    Ok(())
}

/// The claims on all of `members`. Fails if one of them holds a catalog that has been written to.
async fn list_claims(members: &[Arc<Member>]) -> anyhow::Result<Vec<Epoch>> {
    let list = async |member| {
        let listing = CatalogListing::read(member).await?;
        if !is_unused(&listing) {
            return Err(backend::Error::Refused(
                "it has a catalog but no marker; empty it, or restore the marker".into(),
            ));
        }
        Ok(listing.claims)
    };
    Ok(on_all(members, list).await?.concat())
}

/// Runs `call` on all members at once. The first failure ends it, and names the backend.
async fn on_all<'a, T, F: Future<Output = Result<T, backend::Error>>>(
    members: &'a [Arc<Member>],
    call: impl Fn(&'a Member) -> F,
) -> anyhow::Result<Vec<T>> {
    let mut calls = Vec::new();
    for member in members {
        let result = call(member);
        let name = member.spec.describe();
        calls.push(async move { result.await.context(format!("cannot make a store on {name}")) });
    }
    try_join_all(calls).await
}

/// Whether every listed record is of epoch 0, which only the creation of a store uses.
fn is_unused(listing: &CatalogListing) -> bool {
    listing.snapshots.iter().all(|position| position.epoch.number == 0)
        && listing.claims.iter().all(|epoch| epoch.number == 0)
}

/// The name of the snapshot with which every store begins.
fn first_snapshot() -> Name {
    Name::Snapshot(Position::default())
}
