//! Reading indexes straight from the disks, so that the audit can look at whole titles.

use std::sync::Arc;

use anyhow::Context;

use super::disks::disk_at;
use super::world::World;
use crate::catalog::{IndexedTitle, Library, Piece, Roster, StoredTitle, Title};
use crate::ecbc::BackendSet;

impl World {
    /// `library` with every title in memory. Fails if an index has no good copy outside `cut_off`.
    pub fn with_indexes_read(
        &self,
        library: &Library,
        cut_off: BackendSet,
    ) -> anyhow::Result<Library> {
        let mut whole = library.clone();
        for (name, stored) in &library.titles {
            if let StoredTitle::Indexed(indexed) = stored {
                let title = self.read_index(indexed, &library.roster, cut_off)?;
                whole.titles.insert(name.clone(), StoredTitle::Inline(Arc::new(title)));
                self.history.lock().count("audited index");
            }
        }
        Ok(whole)
    }

    fn read_index(
        &self,
        indexed: &IndexedTitle,
        roster: &Roster,
        cut_off: BackendSet,
    ) -> anyhow::Result<Title> {
        let disks = &self.disks.lock().all;
        let mut text = Vec::new();
        for piece in indexed.index.pieces() {
            let key = piece.hash.key(indexed.id);
            let seats = roster.seats.iter().filter(|seat| piece.holders.contains(seat.id));
            let reachable =
                seats.map(|seat| disk_at(&seat.spec)).filter(|&at| !cut_off.contains(at));
            let mut copies = reachable.filter_map(|at| disks[at].objects.get(key.as_str()));
            let good = copies.find(|copy| Piece::of(copy).hash == piece.hash);
            let lost = || format!("invariant 2: the index of {} has no good copy", indexed.name);
            text.extend_from_slice(good.with_context(lost)?);
        }
        Ok(indexed.decode(&text)?)
    }
}

/// The title called `name`, in a library that [`World::with_indexes_read`] has returned.
pub fn whole_title<'a>(library: &'a Library, name: &str) -> Option<&'a Arc<Title>> {
    Some(library.title(name)?.inline().expect("every index has been read"))
}
