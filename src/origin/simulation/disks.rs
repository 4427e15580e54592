//! Backends in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Included, Unbounded};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use crate::backend::{Key, Spec};

pub const DISKS: usize = 7;
pub const MARKER: &str = "stripecast.json";

#[derive(Default)]
pub struct Disks {
    pub all: [Disk; DISKS],
    /// One call in this many is slow, and as many fail.
    pub fault_one_in: Option<u32>,
    pub sabotage: Option<Sabotage>,
    /// Every put and delete since the last audit.
    pub journal: Vec<JournalEntry>,
    /// Sees each call first, for incidents that need exact timing.
    pub call_hook: Option<CallHook>,
}

pub type CallHook = Box<dyn FnMut(&mut [Disk; DISKS], usize, &Call) + Send>;

#[derive(Default)]
pub struct Disk {
    pub objects: BTreeMap<String, Bytes>,
    pub outage: Option<Outage>,
    /// How much longer each call takes to arrive.
    pub lag: Duration,
    /// Objects that were wiped or rotted, and have not been written since.
    pub damaged_keys: BTreeSet<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    Down,
    Hung,
    Full,
    /// Calls fail at once, and take effect all the same after the longest delay.
    Late,
}

/// Ways to break the contract of a backend, which no store can survive.
#[derive(Clone, Copy, PartialEq)]
pub enum Sabotage {
    DropPieces,
    DropEntries,
    AlterPieces,
}

#[derive(Clone)]
pub enum Call {
    Get(Key),
    Put(Key, Bytes),
    Delete(Key),
    List(Key),
}

pub struct JournalEntry {
    pub disk: usize,
    pub call: Call,
    pub at: Instant,
    /// Whether some disk still had the object afterwards, or would have but for damage.
    pub remains: bool,
    /// Whether the caller was asked to make backends.
    pub may_mark: bool,
}

pub fn spec(disk: usize) -> Spec {
    Spec::Folder(format!("/mnt/{disk}").into())
}

pub fn disk_at(spec: &Spec) -> usize {
    let Spec::Folder(path) = spec else { panic!("{spec} is not a simulated disk") };
    path.to_str().unwrap()["/mnt/".len()..].parse().unwrap()
}

impl Disk {
    pub fn wipe(&mut self) {
        self.damaged_keys.extend(std::mem::take(&mut self.objects).into_keys());
    }

    pub fn rot(&mut self, key: &str) {
        let mut bytes = self.objects[key].to_vec();
        if let Some(at) = fastrand::choice(0..bytes.len()) {
            bytes[at] = !bytes[at];
            self.objects.insert(key.into(), bytes.into());
            self.damaged_keys.insert(key.into());
        }
    }

    pub fn list(&self, folder: &Key) -> Vec<String> {
        let prefix = format!("{folder}/");
        let keys = self.objects.range::<str, _>((Included(&*prefix), Unbounded));
        let mut names: Vec<_> =
            keys.map_while(|(key, _)| key.strip_prefix(&prefix)?.split('/').next()).collect();
        names.dedup();
        fastrand::shuffle(&mut names);
        names.into_iter().map(Into::into).collect()
    }
}
