//! The [`Catalog`] type and its in-memory state. Each step of the protocol adds its methods in a
//! file of its own.

use std::collections::BTreeMap;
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

/// One origin's handle on the store: its copy of the library, and the means to change it.
pub struct Catalog {
    /// The store's backends, kept in step with the roster.
    pub fleet: Fleet,
    /// The store's id, which every marker and record carries.
    pub(super) store: Id,
    /// The published library, from which requests are served.
    pub(super) library: ArcSwap<Library>,
    /// This lock is held from reading the library until a change to it is published.
    pub(super) log_state: tokio::sync::Mutex<LogState>,
    /// The epoch of the last transaction. It can be read while a commit holds `log_state`.
    pub(super) cached_epoch: parking_lot::Mutex<Option<Epoch>>,
    pub(super) read_only: bool,
    /// Whether the catalog may be read from fewer than m−r backends.
    pub(super) salvage: bool,
    /// Whether another origin has taken over writing. This stays set until a restart.
    pub(super) fenced: AtomicBool,
    /// Whether the catalog has been read to its end once.
    pub(super) loaded: AtomicBool,
    /// When the library last changed other than by a commit of this origin.
    pub(super) last_remote_change: parking_lot::Mutex<Option<Instant>>,
    pub(super) addresses: Addresses,
    /// Titles that were replaced or removed, and that requests may still be reading.
    pub(super) former_titles: parking_lot::Mutex<Vec<Weak<Title>>>,
    /// By backend id, the format that each marker had when it was last read.
    pub(super) marker_formats: parking_lot::Mutex<BTreeMap<usize, u32>>,
}

impl Catalog {
    /// Borrows the current library cheaply. To hold it for long, use [`Self::library`].
    pub fn peek(&self) -> Guard<Arc<Library>> {
        self.library.load()
    }

    /// The current library. Later changes do not affect the returned value.
    pub fn library(&self) -> Arc<Library> {
        self.library.load_full()
    }

    /// The stored format of the current library. A writer's first claim raises it to the newest.
    pub fn format(&self) -> u32 {
        self.peek().format
    }

    /// The id of a title, which need not exist yet. A new title's id is derived from its name, so
    /// that uploads which race to create the title agree on the id.
    pub fn title_id(&self, name: &TitleName) -> Id {
        match self.peek().titles.get(name) {
            Some(title) => title.id,
            None => self.store.derive(name),
        }
    }

    /// Replaced or removed titles from which responses are still being sent.
    pub fn titles_being_read(&self) -> Vec<Arc<Title>> {
        let mut former_titles = self.former_titles.lock();
        former_titles.retain(|title| title.strong_count() > 0);
        former_titles.iter().filter_map(Weak::upgrade).collect()
    }

    /// When this origin last learned of a change that it had not made, if it has since its start.
    pub fn last_remote_change(&self) -> Option<Instant> {
        *self.last_remote_change.lock()
    }

    /// Fails, with the reason, if this origin may not write.
    pub fn writable(&self) -> Result<(), Error> {
        if self.read_only {
            return Err(Error::ReadOnly);
        }
        if self.fenced.load(Relaxed) {
            return Err(Error::Fenced);
        }
        Ok(())
    }

    /// Encodes `library` as the snapshot record at `position`, in the library's own format.
    pub(super) async fn encode_snapshot(
        &self,
        library: Arc<Library>,
        position: Position,
    ) -> Record {
        let store = self.store;
        let name = Name::Snapshot(position);
        let file_count = library.file_count();
        let encode = move || Record::new(library.format, store, name, library.to_changes());
        offload(file_count, encode).await
    }

    /// Makes `library` the one from which requests are served.
    pub(super) fn publish(&self, library: Library) {
        if library.roster != self.peek().roster {
            self.addresses.update_fleet(&library.roster, &self.fleet);
        }
        self.library.store(Arc::new(library));
    }
}
