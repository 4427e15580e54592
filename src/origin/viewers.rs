//! An estimate of how many clients have fetched each title lately.
//!
//! Each pair of a title and a client hashes to one slot of a fixed table, which records the title
//! and the time. A request costs a hash and a load, and takes no lock. Pairs that share a slot count
//! once, which is corrected for from how full the table is, as in linear counting.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use parking_lot::Mutex;

/// The table takes 1 MiB, and gives a fair estimate of up to a million viewers in all.
const SLOTS: usize = 1 << 17;

/// How long a client counts after its last request. A player with a full buffer pauses for less.
const WINDOW_SECONDS: u32 = 60;

/// The clients that have fetched titles from this origin.
pub struct Viewers {
    started: Instant,
    hasher: RandomState,
    /// The high half of a slot is a title's tag, and the low half the second of its latest request.
    /// An unused slot is 0. The table is made at the first request.
    slots: OnceLock<Box<[AtomicU64]>>,
    /// Only those who ask for a count take this lock.
    tally: Mutex<Tally>,
}

/// The number of viewers by title's tag, as it was in one second.
#[derive(Default)]
struct Tally {
    second: u32,
    viewers: HashMap<u32, u64>,
}

impl Viewers {
    pub fn new(now: Instant) -> Self {
        let hasher = RandomState::new();
        Self { started: now, hasher, slots: OnceLock::new(), tally: Mutex::default() }
    }

    /// Notes that `client`, which is whatever tells it from others, has fetched a part of `title`.
    pub fn note(&self, title: &str, client: impl Hash, now: Instant) {
        let slots = self.slots.get_or_init(|| (0..SLOTS).map(|_| AtomicU64::new(0)).collect());
        let tag = self.tag(title);
        let slot = &slots[self.hasher.hash_one((tag, client)) as usize % SLOTS];

        // A store would take the cache line from the other cores, so none is made needlessly.
        let value = u64::from(tag) << 32 | u64::from(self.second(now));
        if slot.load(Relaxed) != value {
            slot.store(value, Relaxed);
        }
    }

    /// About how many clients have fetched `title` lately. The table is read at most once a second.
    pub fn count(&self, title: &str, now: Instant) -> u64 {
        let Some(slots) = self.slots.get() else { return 0 };
        let second = self.second(now);
        let mut tally = self.tally.lock();
        if tally.second < second {
            *tally = Tally { second, viewers: count_by_tag(slots, second) };
        }
        tally.viewers.get(&self.tag(title)).copied().unwrap_or(0)
    }

    fn tag(&self, title: &str) -> u32 {
        self.hasher.hash_one(title) as u32
    }

    /// The time in seconds. It starts so late that an unused slot is already out of the window.
    fn second(&self, now: Instant) -> u32 {
        WINDOW_SECONDS + now.saturating_duration_since(self.started).as_secs() as u32
    }
}

fn count_by_tag(slots: &[AtomicU64], second: u32) -> HashMap<u32, u64> {
    let mut counts = HashMap::new();
    let mut used_slots = 0;
    for slot in slots {
        let value = slot.load(Relaxed);
        if second.saturating_sub(value as u32) < WINDOW_SECONDS {
            *counts.entry((value >> 32) as u32).or_insert(0) += 1;
            used_slots += 1;
        }
    }

    // n pairs fill a share 1 − exp(−n / SLOTS) of the slots.
    let used_share = used_slots.clamp(1, SLOTS - 1) as f64 / SLOTS as f64;
    let pairs_per_slot = -(1.0 - used_share).ln() / used_share;
    for count in counts.values_mut() {
        *count = (*count as f64 * pairs_per_slot).round() as u64;
    }
    counts
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_client_counts_once_and_only_for_a_minute() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let viewers = Viewers::new(start);
        for (client, seconds) in [("a", 0), ("a", 1), ("b", 30)] {
            viewers.note("film", client, at(seconds));
        }
        assert_eq!(viewers.count("other", at(30)), 0);
        assert_eq!([30, 61, 90].map(|seconds| viewers.count("film", at(seconds))), [2, 1, 0]);
    }

    #[test]
    fn more_viewers_than_slots_are_still_estimated_well() {
        let now = Instant::now();
        let viewers = Viewers::new(now);
        for client in 0..300_000 {
            viewers.note(if client % 3 == 0 { "news" } else { "match" }, client, now);
        }
        assert!(viewers.count("news", now).abs_diff(100_000) < 5_000);
        assert!(viewers.count("match", now).abs_diff(200_000) < 10_000);
    }
}
