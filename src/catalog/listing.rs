//! Listing the claims and snapshots on a backend, which shows the newest epoch and where to read.

use std::collections::BTreeSet;
use std::time::Duration;

use super::gather::Answers;
use super::record::{CATALOG, Epoch, Name, Position};
use crate::backend::{self, Key, Member};

/// The longest wait for a backend to list its catalog folder, unless transfers hold it up.
const LIST_TIMEOUT: Duration = Duration::from_secs(10);

/// The claims and snapshots in one backend's catalog folder.
#[derive(Default)]
pub struct CatalogListing {
    pub claims: Vec<Epoch>,
    pub snapshots: Vec<Position>,
}

impl CatalogListing {
    /// Lists the folder on `member`, ignoring other names. This does not check the marker.
    pub async fn read(member: &Member) -> Result<Self, backend::Error> {
        let mut listing = Self::default();
        for name in member.list_within(LIST_TIMEOUT, &Key::trusted(CATALOG)).await? {
            match name.parse() {
                Ok(Name::Claim(epoch)) => listing.claims.push(epoch),
                Ok(Name::Snapshot(position)) => listing.snapshots.push(position),
                _ => {}
            }
        }
        Ok(listing)
    }

    /// The newest epoch of any listed claim or snapshot.
    pub fn newest_epoch(&self) -> Epoch {
        let of_snapshots = self.snapshots.iter().map(|snapshot| snapshot.epoch);
        self.claims.iter().copied().chain(of_snapshots).max().unwrap_or_default()
    }
}

impl Answers<CatalogListing> {
    /// The newest epoch of any listed claim or snapshot.
    pub fn newest_epoch(&self) -> Epoch {
        self.values.iter().map(|(_, listing)| listing.newest_epoch()).max().unwrap_or_default()
    }

    /// The position of every snapshot that some backend lists.
    pub fn snapshots(&self) -> BTreeSet<Position> {
        self.values.iter().flat_map(|(_, listing)| listing.snapshots.iter().copied()).collect()
    }
}
