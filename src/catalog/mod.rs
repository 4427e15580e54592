//! What the store holds and where: the [`Library`], kept on the backends as a replicated log.
//!
//! A change is acknowledged once r+1 backends have it, and a reader asks m−r, so the two always
//! meet. Records are ordered by (epoch, sequence). Before its first change a writer claims a new
//! epoch on both m−r and r+1 backends, and only then reads the log; after each write it looks for
//! newer claims. So of an old writer's record and a new writer's claim, one always sees the other,
//! and no backend needs an atomic compare-and-swap. `docs/format.md` has the whole of it.

mod commit;
mod create;
mod enlist;
mod error;
mod gather;
mod library;
mod marker;
mod name;
mod open;
mod piece;
pub mod record;
mod recover;
mod roster;
mod secure;
mod summary;
mod title;

use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};

use arc_swap::{ArcSwap, Guard};
use tokio::time::Instant;

pub use commit::{DELETE_WINDOW, Transaction};
pub use error::{Error, Failures};
pub use library::{Change, Library};
pub use name::{Id, TitleName};
pub use open::{OpenError, OpenOptions};
pub use piece::{EncoderRun, File, Hash, PIECES, Piece, PushRecord, SegmentPosition};
pub use record::Epoch;
pub use roster::{Roster, Seat};
pub use title::{
    Edit, MAX_FILES, StagedManifest, Title, TitleMetadata, TooManyFiles, Track, TrackEdit,
};

use crate::backend::Fleet;
use record::{Name, Position, Record};

/// One origin's view of the store, and its right to change it.
pub struct Catalog {
    pub fleet: Fleet,
    store: Id,
    library: ArcSwap<Library>,
    /// Held from reading the library to publishing a change to it.
    log_state: tokio::sync::Mutex<commit::LogState>,
    /// The epoch of the last transaction.
    cached_epoch: parking_lot::Mutex<Option<Epoch>>,
    read_only: bool,
    salvage: bool,
    fenced: AtomicBool,
    /// When the library last changed by other means than a commit of ours.
    last_remote_change: parking_lot::Mutex<Option<Instant>>,
    addresses: open::Addresses,
    /// Titles that were replaced or removed, while requests still read them.
    former_titles: parking_lot::Mutex<Vec<Weak<Title>>>,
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
    async fn encode_snapshot(&self, library: Arc<Library>, position: Position) -> Record {
        let (store, name) = (self.store, Name::Snapshot(position));
        offload(library.file_count(), move || Record::new(store, name, library.to_changes())).await
    }

    fn publish(&self, library: Library) {
        if library.roster != self.peek().roster {
            self.addresses.update_fleet(&library.roster, &self.fleet);
        }
        self.library.store(Arc::new(library));
    }
}

/// Runs `work` over `items` things, on another thread if they are enough to delay viewers.
pub async fn offload<T: Send + 'static>(
    items: usize,
    work: impl FnOnce() -> T + Send + 'static,
) -> T {
    const INLINE_ITEMS: usize = 4096;
    if items <= INLINE_ITEMS {
        return work();
    }
    match tokio::task::spawn_blocking(work).await {
        Ok(result) => result,
        Err(error) => std::panic::resume_unwind(error.into_panic()),
    }
}
