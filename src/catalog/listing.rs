//! Listing the claims and snapshots on a backend, which shows the newest epoch and where to read.

use std::collections::BTreeSet;
use std::time::Duration;

use super::gather::Answers;
use super::record::{CATALOG, Epoch, Name, Position};
use crate::backend::{self, Key, Member, with_timeout};

const LIST_TIMEOUT: Duration = Duration::from_secs(10);

/// The claims and snapshots that one backend has.
#[derive(Default)]
pub struct CatalogListing {
    pub claims: Vec<Epoch>,
    pub snapshots: Vec<Position>,
}

impl CatalogListing {
    pub async fn read(member: &Member) -> Result<Self, backend::Error> {
        let mut listing = Self::default();
        for name in with_timeout(LIST_TIMEOUT, member.list(&Key::trusted(CATALOG))).await? {
            match name.parse() {
                Ok(Name::Claim(epoch)) => listing.claims.push(epoch),
                Ok(Name::Snapshot(position)) => listing.snapshots.push(position),
                _ => {}
            }
        }
        Ok(listing)
    }
}

impl Answers<CatalogListing> {
    /// The newest epoch that anyone has begun.
    pub fn newest_epoch(&self) -> Epoch {
        let claims = self.values.iter().flat_map(|(_, listing)| listing.claims.iter().copied());
        claims.chain(self.snapshots().last().map(|at| at.epoch)).max().unwrap_or_default()
    }

    pub fn snapshots(&self) -> BTreeSet<Position> {
        self.values.iter().flat_map(|(_, listing)| listing.snapshots.iter().copied()).collect()
    }
}
