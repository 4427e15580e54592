//! Keeping the sweeper from deleting an object that a write needs.
//!
//! An object is named by its content, so a write may need the very object that is waiting to be
//! deleted as an orphan. A write therefore pins an object before it stores it, and keeps the pin
//! until the catalog names the object. The sweeper locks only unpinned objects for deletion, and a
//! write that needs a locked object waits until the deletion is over.

use std::collections::{HashMap, HashSet};
use std::pin::pin;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::backend::Key;
use crate::catalog::{Hash, Id};
use crate::ecbc::BackendSet;

/// The most orphaned objects that are remembered. A later scan finds any others again.
const MAX_ORPHANS: usize = 500_000;

/// The capacity that the table of pins shrinks to when it is empty, after a large write.
const IDLE_PIN_CAPACITY: usize = 1024;

/// The objects that writes have pinned, and the orphans that are waiting to be deleted.
#[derive(Default)]
pub struct Pins {
    state: Mutex<State>,
    /// Wakes the waiting writes when a [`DeletionLock`] is dropped.
    lock_released: Notify,
}

/// The tables of [`Pins`]. They share a mutex, so that no object is both pinned and locked.
#[derive(Default)]
struct State {
    /// The number of pins on each object.
    pinned: HashMap<Key, usize>,
    /// The objects that the sweeper is deleting now.
    locked: HashSet<Key>,
    /// The objects that scans have found, and that the sweeper has yet to delete.
    orphans: HashMap<Key, Orphan>,
}

/// Copies of an object that the catalog did not name when a scan found them.
#[derive(Clone, Copy)]
pub struct Orphan {
    /// The piece's title and hash, or `None` for the temporary file of an unfinished write.
    pub piece: Option<(Id, Hash)>,
    /// The backends that have the copies.
    pub backends: BackendSet,
    /// When the grace period ends, and the copies may be deleted.
    pub due: Instant,
    /// The catalog's `last_remote_change` at the time of the scan. If that has changed since,
    /// another origin may have named the copies in between.
    pub last_remote_change: Option<Instant>,
}

impl Orphan {
    /// The title whose piece this is, if it is one.
    pub fn title(&self) -> Option<Id> {
        self.piece.map(|(title, _)| title)
    }
}

/// Orphans that the sweeper is deleting. No write can pin them until this is dropped.
pub struct DeletionLock<'a> {
    pins: &'a Pins,
    pub objects: Vec<(Key, Orphan)>,
}

impl Pins {
    /// Pins an object, first waiting for any deletion of it to end. The object stops being an
    /// orphan, so its grace period starts again if a later scan finds it unnamed.
    pub async fn pin(&self, key: &Key) {
        loop {
            // Listen before looking, so that a release in between is not missed.
            let mut lock_released = pin!(self.lock_released.notified());
            lock_released.as_mut().enable();

            if self.try_pin(key) {
                return;
            }
            lock_released.await;
        }
    }

    /// Pins an object unless it is being deleted, and returns whether it did.
    fn try_pin(&self, key: &Key) -> bool {
        let mut state = self.state.lock();
        if state.locked.contains(key) {
            return false;
        }
        state.orphans.remove(key);
        *state.pinned.entry(key.clone()).or_default() += 1;
        true
    }

    /// Removes one pin from each of `keys`.
    pub fn unpin(&self, keys: &[Key]) {
        let pinned = &mut self.state.lock().pinned;
        for key in keys {
            match pinned.get_mut(key) {
                Some(count) if *count > 1 => *count -= 1,
                _ => {
                    pinned.remove(key);
                }
            }
        }
        if pinned.is_empty() {
            pinned.shrink_to(IDLE_PIN_CAPACITY);
        }
    }

    /// Remembers an orphan for the sweeper, unless the object is pinned.
    ///
    /// Finding the same copies again does not restart their grace period, unless another origin
    /// has changed the catalog in between.
    pub fn note_orphan(&self, key: Key, found: Orphan) {
        let mut state = self.state.lock();
        if state.pinned.contains_key(&key) || state.orphans.len() >= MAX_ORPHANS {
            return;
        }

        let known = state.orphans.entry(key).or_insert(found);
        if found.last_remote_change > known.last_remote_change {
            *known = found;
        } else if !found.backends.is_subset(known.backends) {
            // Keep the later time. Overdue copies that a failed sweep puts back must not shorten
            // the grace period of the others.
            let due = known.due.max(found.due);
            *known = Orphan { backends: known.backends | found.backends, due, ..found };
        }
    }

    /// Locks for deletion up to `limit` orphans whose grace period is over. They are no longer
    /// remembered, so the caller must note again any that it wants to retry.
    pub fn lock_due_orphans(&self, now: Instant, limit: usize) -> DeletionLock<'_> {
        let mut state = self.state.lock();
        let due = state.orphans.extract_if(|_, orphan| orphan.due <= now);
        let mut objects: Vec<_> = due.take(limit).collect();
        objects.sort_unstable_by(|(left, _), (right, _)| left.cmp(right));

        for (key, _) in &objects {
            state.locked.insert(key.clone());
        }
        DeletionLock { pins: self, objects }
    }

    /// Counts the orphaned copies on `backends`. With a `deadline`, counts only those due by then.
    pub fn orphans_on(&self, backends: BackendSet, deadline: Option<Instant>) -> usize {
        let mut copies = 0;
        for orphan in self.state.lock().orphans.values() {
            if deadline.is_none_or(|deadline| orphan.due <= deadline) {
                copies += (orphan.backends & backends).len();
            }
        }
        copies
    }
}

impl Drop for DeletionLock<'_> {
    fn drop(&mut self) {
        let mut state = self.pins.state.lock();
        for (key, _) in &self.objects {
            state.locked.remove(key);
        }
        self.pins.lock_released.notify_waiters();
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn overdue_copies_do_not_shorten_the_grace_of_others() {
        let now = Instant::now();
        let key = Key::trusted("piece");
        let later = now + Duration::from_secs(60);
        for sightings in [[(0, now), (1, later)], [(1, later), (0, now)]] {
            let pins = Pins::default();
            for (backend, due) in sightings {
                let backends = BackendSet::of(backend);
                let orphan = Orphan { piece: None, backends, due, last_remote_change: None };
                pins.note_orphan(key.clone(), orphan);
            }
            assert!(pins.lock_due_orphans(now, 1).objects.is_empty());
            assert_eq!(pins.lock_due_orphans(later, 1).objects[0].1.backends, BackendSet::below(2));
        }
    }
}
