//! Copies that are known to be missing or corrupt, until the mover writes them again.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::catalog::{Hash, Id, Piece};
use crate::ecbc::BackendSet;

/// The most damaged pieces that are remembered for a title. Any others are found again later.
const MAX_PIECES: usize = 250_000;

/// For each title, its damaged pieces.
#[derive(Default)]
pub struct Damage {
    titles: Mutex<HashMap<Id, HashMap<Hash, CopyStates>>>,
    newly_damaged: Mutex<BTreeSet<Id>>,
    /// Whether there is any damage. While there is none, good reads need not take the lock.
    any_damage: AtomicBool,
    pub reported: Notify,
}

/// One piece's holders, by the state of their copies.
#[derive(Clone, Copy, Default)]
pub struct CopyStates {
    pub bad: BackendSet,
    pub good: BackendSet,
}

impl Damage {
    pub fn report(&self, title: Id, piece: &Piece, backend: usize) {
        let mut titles = self.titles.lock();
        self.any_damage.store(true, Relaxed);
        let pieces = titles.entry(title).or_default();
        if pieces.len() < MAX_PIECES {
            let copies = pieces.entry(piece.hash).or_default();
            let newly_damaged = !copies.bad.contains(backend);
            copies.bad.insert(backend);
            copies.good = piece.holders - copies.bad;
            if newly_damaged {
                self.newly_damaged.lock().insert(title);
                self.reported.notify_one();
            }
        }
    }

    /// Notes that these backends' copies are good now, or no longer matter.
    pub fn clear(&self, title: Id, hash: Hash, backends: BackendSet) {
        if !self.any_damage.load(Relaxed) {
            return;
        }
        let mut titles = self.titles.lock();
        let Some(pieces) = titles.get_mut(&title) else {
            return;
        };
        if let Some(copies) = pieces.get_mut(&hash) {
            copies.good |= copies.bad & backends;
            copies.bad -= backends;
            if copies.bad.is_empty() {
                pieces.remove(&hash);
            }
        }
        if pieces.is_empty() {
            titles.remove(&title);
            self.any_damage.store(!titles.is_empty(), Relaxed);
        }
    }

    pub fn count(&self) -> usize {
        self.titles.lock().values().map(HashMap::len).sum()
    }

    pub fn forget(&self, title: Id) {
        self.titles.lock().remove(&title);
    }

    pub fn of(&self, title: Id) -> HashMap<Hash, CopyStates> {
        self.titles.lock().get(&title).cloned().unwrap_or_default()
    }

    pub fn bad_copies(&self, title: Id, hash: Hash) -> BackendSet {
        let titles = self.titles.lock();
        titles
            .get(&title)
            .and_then(|pieces| pieces.get(&hash))
            .map(|copies| copies.bad)
            .unwrap_or_default()
    }

    /// The titles with damage that has been reported since the last call.
    pub fn take_newly_damaged(&self) -> BTreeSet<Id> {
        std::mem::take(&mut self.newly_damaged.lock())
    }

    /// The fewest good copies that any damaged piece of a title has on these backends.
    pub fn fewest_copies(&self, title: Id, backends: BackendSet) -> Option<usize> {
        self.titles.lock().get(&title)?.values().map(|copies| (copies.good & backends).len()).min()
    }
}
