//! Keeping writers and the sweeper off each other's objects.
//!
//! An object is named by its content, so a write may need the very object that is waiting to be
//! swept. A writer pins an object before it writes it, and until the catalog names it. The sweeper
//! dooms only what is not pinned, and a writer waits for a doomed object to be gone.

use std::collections::{HashMap, HashSet};
use std::pin::pin;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use crate::backend::Key;
use crate::catalog::{Hash, Id};
use crate::ecbc::BackendSet;

/// The most litter that is remembered. The rest is found again.
const MAX_ORPHANS: usize = 500_000;

#[derive(Default)]
pub struct Pins {
    state: Mutex<State>,
    lock_released: Notify,
}

#[derive(Default)]
struct State {
    pinned: HashMap<Key, usize>,
    locked: HashSet<Key>,
    litter: HashMap<Key, Orphan>,
}

/// Copies of an object that the catalog did not name when they were seen.
#[derive(Clone, Copy)]
pub struct Orphan {
    /// `None` for the remains of an unfinished write.
    pub piece: Option<(Id, Hash)>,
    pub backends: BackendSet,
    pub due: Instant,
    /// The catalog's last news when they were seen. After any later, they may have been named.
    pub news: Option<Instant>,
}

/// Litter that no writer can touch until this is dropped.
pub struct DeletionLock<'a> {
    pins: &'a Pins,
    pub objects: Vec<(Key, Orphan)>,
}

impl Pins {
    /// Pins an object, which also voids its time served as litter.
    pub async fn pin(&self, key: &Key) {
        loop {
            let mut lock_released = pin!(self.lock_released.notified());
            lock_released.as_mut().enable();
            {
                let mut state = self.state.lock();
                if !state.locked.contains(key) {
                    state.litter.remove(key);
                    *state.pinned.entry(key.clone()).or_default() += 1;
                    return;
                }
            }
            lock_released.await;
        }
    }

    pub fn unpin(&self, keys: &[Key]) {
        let pinned = &mut self.state.lock().pinned;
        for key in keys {
            match pinned.get_mut(key) {
                Some(count) if *count > 1 => *count -= 1,
                _ => drop(pinned.remove(key)),
            }
        }
        if pinned.is_empty() {
            pinned.shrink_to(1024);
        }
    }

    /// Notes litter. Seeing the same copies again does not restart their grace, and other copies
    /// that a failed sweep puts back do not cut it short.
    pub fn note_orphan(&self, key: Key, seen: Orphan) {
        let mut state = self.state.lock();
        if !state.pinned.contains_key(&key) && state.litter.len() < MAX_ORPHANS {
            let known = state.litter.entry(key).or_insert(seen);
            if seen.news > known.news {
                *known = seen;
            } else if !seen.backends.is_subset(known.backends) {
                let (backends, due) = (known.backends | seen.backends, known.due.max(seen.due));
                *known = Orphan { backends, due, ..seen };
            }
        }
    }

    /// Dooms up to `most` objects whose grace is over.
    pub fn lock_due_orphans(&self, now: Instant, most: usize) -> DeletionLock<'_> {
        let State { litter, locked, .. } = &mut *self.state.lock();
        let mut objects: Vec<_> =
            litter.extract_if(|_, litter| litter.due <= now).take(most).collect();
        objects.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        locked.extend(objects.iter().map(|(key, _)| key.clone()));
        DeletionLock { pins: self, objects }
    }

    /// The number of copies that are litter on these backends, and are due by `deadline` if given.
    pub fn orphans_on(&self, backends: BackendSet, deadline: Option<Instant>) -> usize {
        let state = self.state.lock();
        let due = state.litter.values().filter(|litter| deadline.is_none_or(|at| litter.due <= at));
        due.map(|litter| (litter.backends & backends).len()).sum()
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
        let (now, key) = (Instant::now(), Key::trusted("piece"));
        let later = now + Duration::from_secs(60);
        for sightings in [[(0, now), (1, later)], [(1, later), (0, now)]] {
            let pins = Pins::default();
            for (backend, due) in sightings {
                let backends = BackendSet::of(backend);
                pins.note_orphan(key.clone(), Orphan { piece: None, backends, due, news: None });
            }
            assert!(pins.lock_due_orphans(now, 1).objects.is_empty());
            assert_eq!(pins.lock_due_orphans(later, 1).objects[0].1.backends, BackendSet::below(2));
        }
    }
}
