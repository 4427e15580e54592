//! Whether a backend should be read from, judged by its reads. No I/O and no clock.

use serde::{Deserialize, Serialize};

use super::key::Key;
use super::object::ObjectRef;

/// After this many failures in a row, a backend is marked down.
const MAX_FAILURES: u32 = 3;

/// The most keys that are remembered of failed reads, and separately of unreadable objects.
const MAX_REMEMBERED_KEYS: usize = 256;

/// Whether a backend is currently used for reads and writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// In use.
    Up,
    /// Correct, but far slower than its peers: written to, and read only if no other holder is up.
    Slow,
    /// Failing: tried only when there is no other holder.
    Down,
    /// Without its marker, like an empty or unmounted disk. Only `repair` writes to it.
    Blank,
    /// Its marker belongs to another store or backend. Never written to.
    Foreign,
}

/// What a backend's marker said when it was last read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Identity {
    /// The marker has not been read yet.
    #[default]
    Unknown,
    /// The marker names this backend of this store.
    Ours,
    /// There is no marker.
    Blank,
    /// The marker names something else.
    Foreign,
}

/// The recent results of one backend's reads, from which its [`State`] follows.
#[derive(Debug, Default)]
pub struct Health {
    identity: Identity,
    /// The number of failures in a row.
    failures: u32,
    /// Whether a probe has been correct but late since the last failure.
    slow: bool,
    /// The largest read among those failures.
    largest_failed_read: Option<ObjectRef>,
    /// The corrupt objects among those failures, so that each is counted once.
    corrupt_keys: Vec<Key>,
    /// The object of each of the first [`MAX_REMEMBERED_KEYS`] of those failures.
    failed_keys: Vec<Key>,
    /// The objects that proved unreadable while the backend worked. Each is counted once.
    unreadable_keys: Vec<Key>,
}

impl Health {
    pub fn state(&self) -> State {
        match self.identity {
            Identity::Blank => State::Blank,
            Identity::Foreign => State::Foreign,
            Identity::Unknown => State::Down,
            Identity::Ours if self.failures < MAX_FAILURES => State::Up,
            Identity::Ours if self.slow => State::Slow,
            Identity::Ours => State::Down,
        }
    }

    /// Whether the backend is up, and no failure is left that a read of its marker could clear.
    pub fn is_sound(&self) -> bool {
        self.state() == State::Up && (self.failures == 0 || self.largest_failed_read.is_some())
    }

    /// The largest read that failed. A probe must read an object of about its size to clear the
    /// failures.
    pub fn largest_failed_read(&self) -> Option<&ObjectRef> {
        self.largest_failed_read.as_ref()
    }

    /// Records what the backend's marker said. This counts as a successful read of 0 bytes.
    pub fn identified(&mut self, identity: Identity) {
        self.identity = identity;
        self.succeeded(0);
    }

    /// Records that a read of `size` bytes was correct and on time. This clears the failures only
    /// if it is at least half as large as the largest failed read, because a backend can serve
    /// playlists and markers while every segment hangs.
    pub fn succeeded(&mut self, size: usize) {
        if self.largest_failed_read.as_ref().is_none_or(|failed| size >= failed.len / 2) {
            self.clear_failures();
        }
    }

    /// Records that a read failed or lost to a hedge. `None` means a read of the marker.
    pub fn failed(&mut self, object: Option<&ObjectRef>) {
        if let Some(object) = object {
            if self.unreadable_keys.contains(&object.key) {
                return;
            }
            if self.failed_keys.len() < MAX_REMEMBERED_KEYS {
                self.failed_keys.push(object.key.clone());
            }
        }
        self.failures = self.failures.saturating_add(1);
        self.slow = false;

        let len = object.map(|object| object.len);
        let largest_len = self.largest_failed_read.as_ref().map(|largest| largest.len);
        // `None` is less than any length, so the marker never replaces an object.
        if len >= largest_len {
            self.largest_failed_read = object.cloned();
        }
    }

    /// Records that a read returned wrong bytes. One corrupt copy counts as one failure, however
    /// many viewers read it.
    pub fn record_corruption(&mut self, object: &ObjectRef) {
        if !self.corrupt_keys.contains(&object.key) {
            self.corrupt_keys.truncate(MAX_FAILURES as usize);
            self.corrupt_keys.push(object.key.clone());
            self.failed(Some(object));
        }
    }

    /// Records that the reads of an object fail although the backend works. Together they count as
    /// one failure, so that a bad sector under a popular segment does not take the backend out.
    pub fn record_unreadable(&mut self, key: &Key) {
        if self.unreadable_keys.contains(key) {
            return;
        }
        let failed_reads = self.failed_keys.iter().filter(|failed| *failed == key).count();
        let repeats = failed_reads.saturating_sub(1);
        self.failures = self.failures.saturating_sub(repeats as u32);
        self.failed_keys.retain(|failed| failed != key);

        self.unreadable_keys.truncate(MAX_REMEMBERED_KEYS - 1);
        self.unreadable_keys.push(key.clone());
    }

    /// Records that an object was written again. If it is still corrupt, that is a new failure.
    pub fn rewritten(&mut self, key: &Key) {
        self.corrupt_keys.retain(|corrupt| corrupt != key);
    }

    /// Records that a probe was correct but late.
    pub fn mark_slow(&mut self) {
        self.slow = true;
    }

    /// Forgets everything except the backend's identity.
    pub fn clear_failures(&mut self) {
        *self = Self { identity: self.identity, ..Self::default() };
    }
}

impl State {
    /// Whether writes should go here.
    pub fn is_available(self) -> bool {
        matches!(self, Self::Up | Self::Slow)
    }

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Up => "up",
            Self::Slow => "slow",
            Self::Down => "down",
            Self::Blank => "blank",
            Self::Foreign => "foreign",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn healthy() -> Health {
        let mut health = Health::default();
        health.identified(Identity::Ours);
        health
    }

    #[test]
    fn scattered_failures_take_nothing_out() {
        let mut health = healthy();
        for _ in 0..10 {
            health.failed(None);
            health.failed(None);
            assert_eq!(health.state(), State::Up);
            health.succeeded(1);
        }
    }

    #[test]
    fn a_corrupt_copy_counts_once_unless_it_is_rewritten() {
        let mut health = healthy();
        let object = ObjectRef { key: Key::trusted("a"), len: 9, crc: 0 };
        for _ in 0..10 {
            health.record_corruption(&object);
        }
        assert_eq!(health.state(), State::Up);
        for _ in 1..MAX_FAILURES {
            health.rewritten(&object.key);
            health.record_corruption(&object);
        }
        assert_eq!(health.state(), State::Down);
    }

    #[test]
    fn an_unreadable_copy_counts_once_but_several_take_the_backend_out() {
        let mut health = healthy();
        for (name, expected) in [("a", State::Up), ("b", State::Up), ("c", State::Down)] {
            let object = ObjectRef { key: Key::trusted(name), len: 9, crc: 0 };
            for _ in 0..10 {
                health.failed(Some(&object));
            }
            health.record_unreadable(&object.key);
            health.failed(Some(&object));
            assert_eq!(health.state(), expected);
        }
    }

    #[test]
    fn small_reads_do_not_excuse_large_ones() {
        let segment = ObjectRef { key: Key::trusted("a"), len: 1 << 20, crc: 0 };
        let mut health = healthy();
        for _ in 0..MAX_FAILURES {
            health.failed(Some(&segment));
            health.succeeded(2000);
            health.identified(Identity::Ours);
        }
        assert_eq!(health.state(), State::Down);
        health.mark_slow();
        assert_eq!(health.state(), State::Slow);
        health.succeeded(900_000);
        assert_eq!(health.state(), State::Up);
    }
}
