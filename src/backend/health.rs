//! Whether a backend should be read from, judged by its reads. No I/O and no clock.

use serde::{Deserialize, Serialize};

use super::key::Key;
use super::object::ObjectRef;

/// Failures in a row that take a backend out.
const MAX_FAILURES: u32 = 3;

/// What a backend is good for at the moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// In use.
    Up,
    /// Right, but far behind its peers: written to, and read only when there is no other holder.
    Slow,
    /// Failing: tried only when there is no other holder.
    Down,
    /// Without its marker, like an empty or unmounted disk. Only `repair` writes to it.
    Blank,
    /// Marked as something else. Never written to.
    Foreign,
}

/// What a backend's marker said when it was last read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Identity {
    #[default]
    Unknown,
    Ours,
    Blank,
    Foreign,
}

/// The evidence on one backend.
#[derive(Debug, Default)]
pub struct Health {
    identity: Identity,
    failures: u32,
    slow: bool,
    /// The largest read that failed in the present run of strikes.
    largest_failed_read: Option<ObjectRef>,
    /// The copies that were corrupt in this run.
    corrupt_keys: Vec<Key>,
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

    /// The read that a probe has to match to clear the backend.
    pub fn largest_failed_read(&self) -> Option<&ObjectRef> {
        self.largest_failed_read.as_ref()
    }

    /// The marker was read.
    pub fn identified(&mut self, identity: Identity) {
        self.identity = identity;
        self.succeeded(0);
    }

    /// A read of `size` bytes was right and on time. It excuses only failures of its own size: a
    /// backend can serve playlists and markers while every segment hangs.
    pub fn succeeded(&mut self, size: usize) {
        if self.largest_failed_read.as_ref().is_none_or(|failed| size >= failed.len / 2) {
            self.clear_failures();
        }
    }

    /// A read failed or was outrun. `None` stands for the marker.
    pub fn failed(&mut self, object: Option<&ObjectRef>) {
        self.failures = self.failures.saturating_add(1);
        self.slow = false;
        if object.map(|object| object.len)
            >= self.largest_failed_read.as_ref().map(|object| object.len)
        {
            self.largest_failed_read = object.cloned();
        }
    }

    /// A read came back wrong. One rotten copy is one failure, however many viewers meet it.
    pub fn record_corruption(&mut self, object: &ObjectRef) {
        if !self.corrupt_keys.contains(&object.key) {
            self.corrupt_keys.truncate(MAX_FAILURES as usize);
            self.corrupt_keys.push(object.key.clone());
            self.failed(Some(object));
        }
    }

    /// An object was written anew, so if it is wrong again the backend is to blame.
    pub fn rewritten(&mut self, key: &Key) {
        self.corrupt_keys.retain(|corrupt_keys| corrupt_keys != key);
    }

    /// A probe was right, but late.
    pub fn mark_slow(&mut self) {
        self.slow = true;
    }

    /// Drops the charges.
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
        let (mut health, object) =
            (healthy(), ObjectRef { key: Key::trusted("a"), len: 9, crc: 0 });
        (0..10).for_each(|_| health.record_corruption(&object));
        assert_eq!(health.state(), State::Up);
        for _ in 1..MAX_FAILURES {
            health.rewritten(&object.key);
            health.record_corruption(&object);
        }
        assert_eq!(health.state(), State::Down);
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
