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

/// An origin that has claimed the backends and marked none within this time is taken for dead.
const CREATE_TIMEOUT: Duration = Duration::from_secs(10);

/// Makes a store on `candidates`, none of which has shown a marker.
pub async fn create(
    options: &OpenOptions,
    candidates: &[Arc<Member>],
    markers: Answers<Marker>,
) -> Result<(), OpenError> {
    if let Some((at, error)) = markers.failures.0.first() {
        let why = format!(
            "{}: {error}; no other backend shows a store, and a new one needs them all",
            options.specs[*at].describe()
        );
        return Err(match error {
            backend::Error::Unreachable(_) => OpenError::NotYet(why),
            _ => anyhow!(why).into(),
        });
    }
    if options.read_only {
        return Err(OpenError::NotYet("no store was found; start the origin that writes".into()));
    }
    let layout = options.layout.clone().map_err(OpenError::NoShape)?;
    let members = candidates.get(..layout.backends()).context("too few backends for the layout")?;

    let store = Id::random();
    claim(members, store).await?;
    let specs = members.iter().map(|member| member.spec.clone());
    let library = Library::new(Roster::new(layout, specs));
    let snapshot = Record::new(store, first_snapshot(), library.to_changes());
    on_all(members, |member| snapshot.write(member)).await?;
    on_all(members, |member| Marker::write(member, store)).await?;
    Ok(())
}

impl Catalog {
    /// Marks those of the `unmarked` that a crash left with just the store's first snapshot.
    pub(super) async fn finish_creation(&self, unmarked: &[&Spec]) {
        let finish = async |member: &Member| {
            if is_unused(&CatalogListing::read(member).await?)
                && record::read(member, first_snapshot()).await?.0 == self.store
            {
                Marker::write(member, self.store).await?;
            }
            Ok::<_, backend::Error>(())
        };
        let mut members = self.fleet.members().to_vec();
        members.retain(|member| unmarked.contains(&&member.spec));
        // What this misses is blank, and `repair` fills it.
        join_all(members.iter().map(|member| finish(member))).await;
    }
}

/// Returns once no other origin can be making a store on `members`.
async fn claim(members: &[Arc<Member>], store: Id) -> Result<(), OpenError> {
    let give_way = || OpenError::NotYet("another origin is making the store".into());
    let abandoned = list_claims(members).await?;
    if !abandoned.is_empty() {
        sleep(CREATE_TIMEOUT).await;
        let markers = read_markers(members).await;
        let unmarked = markers.backends_with(|marker| *marker == Marker::Absent);
        if unmarked.len() < members.len() {
            return Err(give_way());
        }
    }
    let ours = Epoch { number: 0, writer: store };
    let key = Name::Claim(ours).key();
    on_all(members, |member| member.put(&key, Bytes::new())).await?;
    let claims = list_claims(members).await?;
    if claims.iter().any(|claim| *claim != ours && !abandoned.contains(claim)) {
        on_all(members, |member| member.delete(&key)).await?;
        // Both may have given way, and must not meet again.
        sleep(Duration::from_millis(fastrand::u64(..500))).await;
        return Err(give_way());
    }
    Ok(())
}

async fn list_claims(members: &[Arc<Member>]) -> anyhow::Result<Vec<Epoch>> {
    let claims = async |member| match CatalogListing::read(member).await? {
        listing if is_unused(&listing) => Ok(listing.claims),
        _ => Err(backend::Error::Refused(
            "it has a catalog but no marker; empty it, or restore the marker".into(),
        )),
    };
    Ok(on_all(members, claims).await?.concat())
}

async fn on_all<'a, T, F: Future<Output = Result<T, backend::Error>>>(
    members: &'a [Arc<Member>],
    call: impl Fn(&'a Member) -> F,
) -> anyhow::Result<Vec<T>> {
    let mut calls = Vec::new();
    for member in members {
        let (call, name) = (call(member), member.spec.describe());
        calls.push(async move { call.await.context(format!("cannot make a store on {name}")) });
    }
    try_join_all(calls).await
}

/// Whether no writer has been here since the store was made.
fn is_unused(listing: &CatalogListing) -> bool {
    let snapshots = listing.snapshots.iter().map(|at| &at.epoch);
    snapshots.chain(&listing.claims).all(|epoch| epoch.number == 0)
}

fn first_snapshot() -> Name {
    Name::Snapshot(Position::default())
}
