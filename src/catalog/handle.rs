//! The [`Catalog`] type and its in-memory state. Each step of the protocol adds its methods in a
//! file of its own.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use arc_swap::{ArcSwap, Guard};
use tokio::time::Instant;

use super::addresses::Addresses;
use super::log_state::LogState;
use super::record::{Epoch, Name, Position, Record};
use super::{Error, Id, Library, Title, TitleName, offload};
use crate::backend::Fleet;

/// One origin's view of the store, and its right to change it.
pub struct Catalog {
    pub fleet: Fleet,
    pub(super) store: Id,
    pub(super) library: ArcSwap<Library>,
    /// Held from reading the library to publishing a change to it.
    pub(super) log_state: tokio::sync::Mutex<LogState>,
    /// The epoch of the last transaction.
    pub(super) cached_epoch: parking_lot::Mutex<Option<Epoch>>,
    pub(super) read_only: bool,
    pub(super) salvage: bool,
    pub(super) fenced: AtomicBool,
    /// When the library last changed by other means than a commit of ours.
    pub(super) last_remote_change: parking_lot::Mutex<Option<Instant>>,
    pub(super) addresses: Addresses,
    /// Titles that were replaced or removed, while requests still read them.
    pub(super) former_titles: parking_lot::Mutex<Vec<Weak<Title>>>,
}

impl Catalog {
    /// The library as it is now, for a quick look.
    pub fn peek(&self) -> Guard<Arc<Library>> {
        self.library.load()
    }

    /// The library as it is now, to keep.
    pub fn library(&self) -> Arc<Library> {
        self.library.load_full()
    }

    /// The id of a title, which need not exist yet. It follows from the name, so that uploads which
    /// race to make the title agree on it.
    pub fn title_id(&self, name: &TitleName) -> Id {
        self.peek().titles.get(name).map_or_else(|| self.store.derive(name), |title| title.id)
    }

    /// Former titles that responses are still being sent from.
    pub fn titles_being_read(&self) -> Vec<Arc<Title>> {
        let mut former_titles = self.former_titles.lock();
        former_titles.retain(|title| title.strong_count() > 0);
        former_titles.iter().filter_map(Weak::upgrade).collect()
    }

    /// When this origin last learned of a change that it had not made, if it has since its start.
    pub fn last_remote_change(&self) -> Option<Instant> {
        *self.last_remote_change.lock()
    }

    /// `library` as the snapshot at `position`.
    pub(super) async fn encode_snapshot(
        &self,
        library: Arc<Library>,
        position: Position,
    ) -> Record {
        let (store, name) = (self.store, Name::Snapshot(position));
        offload(library.file_count(), move || Record::new(store, name, library.to_changes())).await
    }

    pub(super) fn publish(&self, library: Library) {
        if library.roster != self.peek().roster {
            self.addresses.update_fleet(&library.roster, &self.fleet);
        }
        self.library.store(Arc::new(library));
    }

    /// Says why this origin may not write, if it may not.
    pub fn writable(&self) -> Result<(), Error> {
        match (self.read_only, self.fenced.load(Relaxed)) {
            (true, _) => Err(Error::ReadOnly),
            (_, true) => Err(Error::Fenced),
            _ => Ok(()),
        }
    }
}
