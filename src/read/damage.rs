//! Remembers which copies are bad (missing, corrupt or unreadable), until they are written again.

use std::collections::{BTreeSet, HashMap};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::catalog::{Hash, Id, Piece, Row, StoredTitle};
use crate::ecbc::BackendSet;

/// The most damaged pieces that are remembered for a title. Any others are found again later.
const MAX_PIECES: usize = 250_000;

/// The damaged pieces of every title. Reads and scrubs report them, and repair clears them.
#[derive(Default)]
pub struct Damage {
    titles: Mutex<HashMap<Id, HashMap<Hash, CopyStates>>>,
    /// The titles with damage that is new since the last [`Self::take_newly_damaged`].
    newly_damaged: Mutex<BTreeSet<Id>>,
    /// False only when `titles` is empty. It lets successful reads skip the lock.
    any_damage: AtomicBool,
    /// Notified when a copy is first reported as damaged.
    pub reported: Notify,
}

/// The holders of a damaged piece, by the state of their copies.
#[derive(Clone, Copy, Default)]
pub struct CopyStates {
    /// Holders whose copy is missing, corrupt or unreadable.
    pub bad: BackendSet,
    /// Holders whose copy is not known to be bad.
    pub good: BackendSet,
    /// Those of `bad` for which a repair has been asked.
    reported: BackendSet,
}

impl Damage {
    /// Records that `backend`'s copy of a piece is bad, and asks for it to be written again.
    pub fn report(&self, title: Id, piece: &Piece, backend: usize) {
        self.note(title, piece, backend);

        let mut titles = self.titles.lock();
        let copies = titles.get_mut(&title).and_then(|pieces| pieces.get_mut(&piece.hash));
        if let Some(copies) = copies
            && !copies.reported.contains(backend)
        {
            copies.reported.insert(backend);
            self.newly_damaged.lock().insert(title);
            self.reported.notify_one();
        }
    }

    /// Records that `backend`'s copy of a piece is bad, so that it is counted, but starts no repair.
    pub fn note(&self, title: Id, piece: &Piece, backend: usize) {
        let mut titles = self.titles.lock();
        self.any_damage.store(true, Relaxed);
        let pieces = titles.entry(title).or_default();
        if pieces.len() >= MAX_PIECES {
            return;
        }

        let copies = pieces.entry(piece.hash).or_default();
        copies.bad.insert(backend);
        copies.good = piece.holders - copies.bad;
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
            copies.reported -= backends;
            if copies.bad.is_empty() {
                pieces.remove(&hash);
            }
        }
        if pieces.is_empty() {
            titles.remove(&title);
            self.any_damage.store(!titles.is_empty(), Relaxed);
        }
    }

    /// The number of damaged pieces in all titles.
    pub fn count(&self) -> usize {
        self.titles.lock().values().map(HashMap::len).sum()
    }

    /// The number of bad copies on each backend, by its id.
    pub fn count_by_backend(&self) -> [usize; BackendSet::CAPACITY] {
        let mut counts = [0; BackendSet::CAPACITY];
        for copies in self.titles.lock().values().flat_map(HashMap::values) {
            for backend in copies.bad {
                counts[backend] += 1;
            }
        }
        counts
    }

    /// Drops everything that was reported for a title.
    pub fn forget(&self, title: Id) {
        self.titles.lock().remove(&title);
    }

    /// The damaged pieces of a title, by hash.
    pub fn of(&self, title: Id) -> HashMap<Hash, CopyStates> {
        self.titles.lock().get(&title).cloned().unwrap_or_default()
    }

    /// The backends whose copy of a piece is known to be bad.
    pub fn bad_copies(&self, title: Id, hash: Hash) -> BackendSet {
        let titles = self.titles.lock();
        let copies = titles.get(&title).and_then(|pieces| pieces.get(&hash));
        copies.map_or(BackendSet::EMPTY, |copies| copies.bad)
    }

    /// The titles with damage that has been reported since the last call.
    pub fn take_newly_damaged(&self) -> BTreeSet<Id> {
        std::mem::take(&mut self.newly_damaged.lock())
    }

    /// The fewest good copies that any damaged piece of a title has on these backends. Parity counts
    /// as the copies that it stands for.
    pub fn fewest_copies(&self, stored: &StoredTitle, backends: BackendSet) -> Option<usize> {
        let pieces = self.of(stored.id());
        if pieces.is_empty() {
            return None;
        }
        let title = stored.in_memory();
        if title.is_none() && stored.summary().parity_bytes > 0 {
            // Only the index says which pieces share a row, so suppose that they all do. That is no
            // reason to call the title unreadable, though.
            let damaged = pieces.values().fold(BackendSet::EMPTY, |all, copies| all | copies.bad);
            return stored.fewest_copies(backends - damaged).map(|fewest| fewest.max(1));
        }

        let copies_by_row = |(_, row): (_, &Row)| {
            let mut redundancy = row.redundancy();
            for (holders, shard) in redundancy.holders.iter_mut().zip(row.shards()) {
                *holders -= pieces.get(&shard.hash).copied().unwrap_or_default().bad;
            }
            redundancy.copies_on(backends)
        };
        let copies_of = |(&hash, copies): (&Hash, &CopyStates)| {
            let rows = title.iter().flat_map(|title| title.rows.with(hash));
            rows.map(copies_by_row).fold((copies.good & backends).len(), usize::max)
        };
        pieces.iter().map(copies_of).min()
    }
}
