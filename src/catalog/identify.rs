//! Checking whose backend is at an address: this store's, another store's, or nobody's.

use std::sync::atomic::Ordering::Relaxed;

use super::Catalog;
use super::listing::CatalogListing;
use super::marker::Marker;
use super::record::{self, Name};
use crate::backend::health::Identity;
use crate::backend::{self, Member};

impl Catalog {
    /// Checks that `member` still has its own marker, and records the result in its health.
    ///
    /// Call this before writing to a backend or counting it toward a quorum, because its disk may
    /// have been swapped or unmounted.
    pub async fn check_marker(&self, member: &Member) -> Result<(), backend::Error> {
        self.identify(member, Marker::read(member).await?)
    }

    /// Like [`Self::check_marker`], but takes the time to tell a marker that cannot be read, which
    /// is [`backend::Error::Corrupt`], from a backend that is down.
    pub async fn audit_marker(&self, member: &Member) -> Result<(), backend::Error> {
        self.identify(member, Marker::read_or_diagnose(member).await?)
    }

    /// Records in the health of `member` whose `marker` it has, and fails unless that is its own.
    pub(super) fn identify(&self, member: &Member, marker: Marker) -> Result<(), backend::Error> {
        let Some(reason) = marker.mismatch(self.store, member.id) else {
            if let Marker::Of { format, .. } = marker {
                self.marker_formats.lock().insert(member.id, format);
            }
            member.update_health(|health| health.identified(Identity::Ours));
            return Ok(());
        };

        let identity = if self.is_unassigned(marker) { Identity::Blank } else { Identity::Foreign };
        // A state with no reason is not logged. Until the catalog is loaded, the roster may still
        // name backends that were drained.
        if self.loaded.load(Relaxed) {
            member.set_last_error(reason.clone());
        }
        member.update_health(|health| health.identified(identity));
        Err(backend::Error::Unreachable(reason))
    }

    /// Lists the claims and snapshots of `member`. Fails unless the backend counts toward a quorum,
    /// for which it needs its marker and a snapshot.
    pub(super) async fn checked_listing(
        &self,
        member: &Member,
    ) -> Result<CatalogListing, backend::Error> {
        let listing = CatalogListing::read(member).await?;
        // The marker is read second. Otherwise a disk that is wiped between the two calls would look
        // like a valid backend that has no newer records.
        self.check_marker(member).await?;
        if listing.snapshots.is_empty() {
            return Err(backend::Error::Corrupt("its catalog is gone".into()));
        }
        Ok(listing)
    }

    /// Fails if `member` belongs to another store, or is a different backend of this store.
    pub(super) async fn ensure_not_in_use(&self, member: &Member) -> Result<(), backend::Error> {
        match Marker::read_or_diagnose(member).await {
            Ok(marker) if !self.is_unassigned(marker) => {
                return match marker.mismatch(self.store, member.id) {
                    Some(reason) => Err(backend::Error::Refused(reason)),
                    None => Ok(()),
                };
            }
            Ok(_) | Err(backend::Error::Corrupt(_)) => {}
            Err(error) => return Err(error),
        }

        // No marker names an owner, but a snapshot still may.
        for position in CatalogListing::read(member).await?.snapshots {
            if let Ok(snapshot) = record::read(member, Name::Snapshot(position)).await
                && snapshot.store != self.store
            {
                return Err(backend::Error::Refused(format!(
                    "it holds the catalog of another store ({})",
                    snapshot.store
                )));
            }
        }
        Ok(())
    }

    /// Whether `marker` assigns its backend to no store. That includes a marker of this store whose
    /// id has no seat: the backend was drained, or never finished joining.
    fn is_unassigned(&self, marker: Marker) -> bool {
        match marker {
            Marker::Absent => true,
            Marker::Of { store, backend, .. } => {
                store == self.store && !self.peek().roster.all().contains(backend)
            }
            Marker::Newer { .. } => false,
        }
    }
}
