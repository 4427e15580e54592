//! The [`Catalog`] type and its in-memory state. Each step of the protocol adds its methods in a
//! file of its own.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Weak};

use arc_swap::{ArcSwap, Guard};
use tokio::sync::{RwLock, watch};
use tokio::time::Instant;

use super::addresses::Addresses;
use super::log_state::{LogState, QueuedChanges};
use super::record::{Epoch, Name, Position, Record};
use super::title_watch::TitleWatch;
use super::{
    Date, Error, Id, Library, Role, StandbyOptions, Title, TitleLocks, TitleName, offload,
};
use crate::backend::Fleet;

/// One origin's handle on the store: its copy of the library, and the means to change it.
pub struct Catalog {
    /// The store's backends, kept in step with the roster.
    pub fleet: Fleet,
    pub title_watch: TitleWatch,
    /// The store's id, which every marker and record carries.
    pub(super) store: Id,
    /// The published library, from which requests are served.
    pub(super) library: ArcSwap<Library>,
    /// This lock is held while the log is read or written. Take it after the two below.
    pub(super) log_state: tokio::sync::Mutex<LogState>,
    /// A transaction on one title holds that title's lock, and then shares `store_lock`.
    pub(super) title_locks: TitleLocks,
    pub(super) store_lock: Arc<RwLock<()>>,
    /// The changes that wait for the next entry.
    pub(super) queue: parking_lot::Mutex<Vec<QueuedChanges>>,
    /// This origin's epoch, unless it has none or its last write failed. It can be read while an
    /// entry is being written.
    pub(super) ready_epoch: parking_lot::Mutex<Option<Epoch>>,
    pub(super) role: watch::Sender<Role>,
    /// Why a standby cannot take over, although the writer is gone.
    pub(super) takeover_failure: parking_lot::Mutex<Option<Error>>,
    /// Set once the origin is stopping, so that it does not take over again.
    pub(super) has_resigned: AtomicBool,
    /// Whether the catalog may be read from fewer than m−r backends.
    pub(super) salvage: bool,
    /// Whether the catalog has been read to its end once.
    pub(super) loaded: AtomicBool,
    /// When the library last changed other than by a commit of this origin.
    pub(super) last_remote_change: parking_lot::Mutex<Option<Instant>>,
    pub(super) addresses: Addresses,
    /// Titles that the library may not have any more, and that requests may still be reading.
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
            Some(title) => title.id(),
            None => self.store.derive(name),
        }
    }

    /// Keeps the sweeper from deleting the pieces of `title` for as long as anything holds it.
    pub fn note_title_in_memory(&self, title: &Arc<Title>) {
        let mut former_titles = self.former_titles.lock();
        former_titles.retain(|title| title.strong_count() > 0);
        former_titles.push(Arc::downgrade(title));
    }

    /// Versions of titles that may have been replaced or removed, and from which responses are
    /// still being sent.
    pub fn titles_being_read(&self) -> Vec<Arc<Title>> {
        self.former_titles.lock().iter().filter_map(Weak::upgrade).collect()
    }

    /// When this origin last learned of a change that it had not made, if it has since its start.
    pub fn last_remote_change(&self) -> Option<Instant> {
        *self.last_remote_change.lock()
    }

    pub fn role(&self) -> Role {
        *self.role.borrow()
    }

    /// Returns once `test` holds for this origin's role.
    pub async fn wait_for_role(&self, test: impl Fn(Role) -> bool) {
        // This fails only without a sender, and `self` is one.
        let _ = self.role.subscribe().wait_for(|role| test(*role)).await;
    }

    /// Fails, with the reason, if this origin may not write.
    pub fn writable(&self) -> Result<(), Error> {
        self.role().writable().map_err(|error| self.takeover_failure().unwrap_or(error))
    }

    /// Why this standby cannot take over, if the writer is gone and too few backends work.
    pub fn takeover_failure(&self) -> Option<Error> {
        self.takeover_failure.lock().clone()
    }

    /// The settings of an origin that was started as a standby, whatever its role is now.
    pub fn standby_options(&self) -> Option<&StandbyOptions> {
        self.addresses.options.standby.as_ref()
    }

    pub(super) fn now(&self) -> Date {
        (self.addresses.options.now)()
    }

    /// Stops writing in the current epoch. An origin that was started as a standby becomes one again,
    /// and any other claims a new epoch before its next change.
    pub(super) fn give_up_epoch(&self, state: &mut LogState) {
        state.own_epoch = None;
        *self.ready_epoch.lock() = None;
        if self.standby_options().is_some() && self.role.send_replace(Role::Standby) == Role::Writer
        {
            tracing::warn!("another origin has taken over writing, so this one is a standby again");
        }
    }

    /// Why a change failed that was meant for an epoch which this origin no longer has.
    pub(super) fn lost_epoch(&self) -> Error {
        self.writable().err().unwrap_or(Error::Contended)
    }

    /// Encodes `library` as the snapshot record at `position`, in the library's own format.
    pub(super) async fn encode_snapshot(
        &self,
        library: Arc<Library>,
        position: Position,
    ) -> Record {
        let store = self.store;
        let name = Name::Snapshot(position);
        let item_count = library.item_count();
        let encode = move || Record::new(library.format, store, name, library.to_changes());
        offload(item_count, encode).await
    }

    /// Makes `library` the one from which requests are served.
    pub(super) fn publish(&self, library: Library) {
        if library.roster != self.peek().roster {
            self.addresses.update_fleet(&library.roster, &self.fleet);
        }
        let library = Arc::new(library);
        let before = self.library.swap(library.clone());
        self.title_watch.notify_changes(&before, &library);
    }
}
