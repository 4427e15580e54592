//! Upgrading a store that has an older format. No piece moves.
//!
//! The upgrade is part of a writer's first claim, which it makes at once if the store is old:
//! 1. The claim raises the markers of at least r+1 backends, which shuts older releases out.
//! 2. The epoch's first snapshot holds the [`upgraded`] library.
//!
//! This release reads any mix of old and new markers and records, so a crash may come at any point.

use std::sync::Arc;

use futures_util::future::join_all;

use super::format::FORMAT;
use super::marker::Marker;
use super::{Catalog, Change, Date, Edit, Error, Library};
use crate::backend::{self, Member};

/// `library` in the newest format. Each format that needs more than a new number has a step here.
pub fn upgraded(library: &Library, now: Date) -> Library {
    let mut library = library.clone();
    if library.format < 2 {
        date_every_title(&mut library, now);
    }
    library.format = FORMAT;
    library
}

/// Format 1 has no dates, so its titles get that of the upgrade.
fn date_every_title(library: &mut Library, now: Date) {
    let names = Vec::from_iter(library.titles.keys().cloned());
    for name in names {
        let edit = Edit { added: Some(now), modified: Some(now), ..Edit::default() };
        library.apply(Change::Edit { name, edit });
    }
}

impl Catalog {
    /// Like [`Self::check_marker`], but also replaces a marker that is older than `format`. Call
    /// this before writing a record of that format to `member`.
    pub(super) async fn raise_marker(
        &self,
        member: &Member,
        format: u32,
    ) -> Result<(), backend::Error> {
        let marker = Marker::read(member).await?;
        self.identify(member, marker)?;
        if matches!(marker, Marker::Of { format: found, .. } if found < format) {
            Marker::write(member, self.store).await?;
        }
        Ok(())
    }

    /// Does whatever is left of the upgrade, if this origin may write. Usually that is nothing.
    pub async fn upgrade(self: &Arc<Self>) -> Result<(), Error> {
        if self.writable().is_err() {
            return Ok(());
        }
        if self.format() < FORMAT {
            self.begin().await?;
        }
        self.raise_old_markers().await;
        Ok(())
    }

    /// Raises the markers of the available backends that missed the upgrade. The catalog does not
    /// change, so this claims no epoch and fences no other origin.
    async fn raise_old_markers(&self) {
        let is_old = |id| self.marker_formats.lock().get(&id).is_some_and(|&found| found < FORMAT);
        let mut members = self.fleet.among(self.fleet.available());
        members.retain(|member| is_old(member.id));

        // Failures are ignored: the marker stays old, and the next call tries again.
        join_all(members.iter().map(|member| self.raise_marker(member, FORMAT))).await;
    }
}
