//! Whether a backend should be read from, judged by its reads. No I/O and no clock.

use serde::{Deserialize, Serialize};

use super::key::Key;
use super::object::ObjectRef;

/// Failures in a row that take a backend out.
const STRIKES: u32 = 3;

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
    strikes: u32,
    slow: bool,
    /// The largest read that failed in the present run of strikes.
    suspect: Option<ObjectRef>,
    /// The copies that were corrupt in this run.
    rotten: Vec<Key>,
}

impl Health {
    pub fn state(&self) -> State {
        match self.identity {
            Identity::Blank => State::Blank,
            Identity::Foreign => State::Foreign,
            Identity::Unknown => State::Down,
            Identity::Ours if self.strikes < STRIKES => State::Up,
            Identity::Ours if self.slow => State::Slow,
            Identity::Ours => State::Down,
        }
    }

    /// The read that a probe has to match to clear the backend.
    pub fn largest_failed_read(&self) -> Option<&ObjectRef> {
        self.suspect.as_ref()
    }

    /// The marker was read.
    pub fn identified(&mut self, identity: Identity) {
        self.identity = identity;
        self.succeeded(0);
    }

    /// A read of `size` bytes was right and on time. It excuses only failures of its own size: a
    /// backend can serve playlists and markers while every segment hangs.
    pub fn succeeded(&mut self, size: usize) {
        if self.suspect.as_ref().is_none_or(|failed| size >= failed.len / 2) {
            self.clear_failures();
        }
    }

    /// A read failed or was outrun. `None` stands for the marker.
    pub fn failed(&mut self, blob: Option<&ObjectRef>) {
        self.strikes = self.strikes.saturating_add(1);
        self.slow = false;
        if blob.map(|blob| blob.len) >= self.suspect.as_ref().map(|blob| blob.len) {
            self.suspect = blob.cloned();
        }
    }

    /// A read came back wrong. One rotten copy is one failure, however many viewers meet it.
    pub fn record_corruption(&mut self, blob: &ObjectRef) {
        if !self.rotten.contains(&blob.key) {
            self.rotten.truncate(STRIKES as usize);
            self.rotten.push(blob.key.clone());
            self.failed(Some(blob));
        }
    }

    /// An object was written anew, so if it is wrong again the backend is to blame.
    pub fn rewritten(&mut self, key: &Key) {
        self.rotten.retain(|rotten| rotten != key);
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

    fn well() -> Health {
        let mut health = Health::default();
        health.identified(Identity::Ours);
        health
    }

    #[test]
    fn scattered_failures_take_nothing_out() {
        let mut health = well();
        for _ in 0..10 {
            health.failed(None);
            health.failed(None);
            assert_eq!(health.state(), State::Up);
            health.succeeded(1);
        }
    }

    #[test]
    fn a_rotten_copy_counts_once_unless_it_is_rewritten() {
        let (mut health, blob) = (well(), ObjectRef { key: Key::trusted("a"), len: 9, crc: 0 });
        (0..10).for_each(|_| health.record_corruption(&blob));
        assert_eq!(health.state(), State::Up);
        for _ in 1..STRIKES {
            health.rewritten(&blob.key);
            health.record_corruption(&blob);
        }
        assert_eq!(health.state(), State::Down);
    }

    #[test]
    fn small_reads_do_not_excuse_large_ones() {
        let segment = ObjectRef { key: Key::trusted("a"), len: 1 << 20, crc: 0 };
        let mut health = well();
        for _ in 0..STRIKES {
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
