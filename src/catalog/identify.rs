//! Checking whose backend is at an address: this store's, another store's, or nobody's.

use super::Catalog;
use super::listing::CatalogListing;
use super::marker::Marker;
use super::record::{self, Name};
use crate::backend::health::Identity;
use crate::backend::{self, Member};

impl Catalog {
    /// Checks that `member` is still the backend that we take it for. Whatever counts a backend
    /// toward a quorum or writes to it does this first: its disk may have been swapped or unmounted.
    pub async fn check_marker(&self, member: &Member) -> Result<(), backend::Error> {
        let marker = Marker::read(member).await?;
        let Some(mismatch) = marker.mismatch(self.store, member.id) else {
            member.update_health(|health| health.identified(Identity::Ours));
            return Ok(());
        };
        let identity = if self.is_unassigned(marker) { Identity::Blank } else { Identity::Foreign };
        member.set_last_error(mismatch.clone());
        member.update_health(|health| health.identified(identity));
        Err(backend::Error::Unreachable(mismatch))
    }

    /// Whether a place with this marker is no store's backend. An id without a seat is that of a
    /// drained backend, or of one that never got to join.
    pub(super) fn is_unassigned(&self, marker: Marker) -> bool {
        match marker {
            Marker::Absent => true,
            Marker::Of { store, backend } => {
                store == self.store && !self.peek().roster.all().contains(backend)
            }
            Marker::Newer { .. } => false,
        }
    }

    /// The shelf of a backend that has a say. The marker is read last, so that a disk which goes
    /// blank in between cannot pass for one with no news.
    pub(super) async fn checked_listing(
        &self,
        member: &Member,
    ) -> Result<CatalogListing, backend::Error> {
        let listing = CatalogListing::read(member).await?;
        self.check_marker(member).await?;
        if listing.snapshots.is_empty() {
            return Err(backend::Error::Corrupt("its catalog is gone".into()));
        }
        Ok(listing)
    }

    /// Refuses a place that some store, this one included, has a use for.
    pub(super) async fn ensure_not_in_use(&self, member: &Member) -> Result<(), backend::Error> {
        match Marker::read(member).await {
            Err(backend::Error::Corrupt(_)) => {}
            Ok(marker) if self.is_unassigned(marker) => {}
            Ok(marker) => {
                let mismatch = marker.mismatch(self.store, member.id);
                return mismatch.map_or(Ok(()), |why| Err(backend::Error::Refused(why)));
            }
            Err(error) => return Err(error),
        }
        for position in CatalogListing::read(member).await?.snapshots {
            if let Ok((store, _)) = record::read(member, Name::Snapshot(position)).await
                && store != self.store
            {
                return Err(backend::Error::Refused(format!(
                    "it holds the catalog of another store ({store})"
                )));
            }
        }
        Ok(())
    }
}
