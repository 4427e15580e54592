//! The simulated disks: objects in memory, and the faults that a disk can have.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound::{Included, Unbounded};
use std::time::Duration;

use bytes::Bytes;
use tokio::time::Instant;

use crate::backend::{Key, Spec};

/// The number of disks. A store uses some of them, and a reshape may add others.
pub const DISKS: usize = 7;

/// The key of a backend's marker, which gives its store and its id.
pub const MARKER: &str = "stripecast.json";

/// Every disk, and the faults that apply to them all.
#[derive(Default)]
pub struct Disks {
    pub all: [Disk; DISKS],
    /// If set, about one call in this many is slow, and about as many fail.
    pub fault_one_in: Option<u32>,
    pub sabotage: Option<Sabotage>,
    /// Every put and delete since the last audit.
    pub journal: Vec<JournalEntry>,
    /// For incidents that need a fault at an exact call.
    pub call_hook: Option<CallHook>,
}

/// Runs before each call, with the disks, the number of the disk that is called, and the call.
pub type CallHook = Box<dyn FnMut(&mut [Disk; DISKS], usize, &Call) + Send>;

/// One simulated backend.
#[derive(Default)]
pub struct Disk {
    pub objects: BTreeMap<String, Bytes>,
    pub outage: Option<Outage>,
    /// How much longer each call takes to arrive.
    pub lag: Duration,
    /// The keys of the objects that were wiped or corrupted, and have not been written since.
    pub damaged_keys: BTreeSet<String>,
}

/// A fault that makes calls fail for a time, but loses no data.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Outage {
    /// Every call fails at once.
    Down,
    /// No call is ever answered.
    Hung,
    /// Puts are refused.
    Full,
    /// Puts and deletes fail at once, but still take effect after the longest delay.
    Late,
}

/// A breach of the backend contract that no store can survive. It tests that the audit notices.
#[derive(Clone, Copy, PartialEq)]
pub enum Sabotage {
    /// Puts of pieces succeed, but store nothing.
    DropPieces,
    /// Puts of the catalog's log entries succeed, but store nothing.
    DropEntries,
    /// Puts of pieces store only their first byte.
    AlterPieces,
}

/// A request to a disk.
#[derive(Clone)]
pub enum Call {
    Get(Key),
    Put(Key, Bytes),
    Delete(Key),
    List(Key),
}

/// A put or a delete that took effect.
pub struct JournalEntry {
    pub disk: usize,
    pub call: Call,
    pub at: Instant,
    /// Whether some disk still had the object afterwards, or would have but for damage.
    pub remains: bool,
    /// Whether the calling process was allowed to write markers.
    pub may_mark: bool,
}

/// The address of a disk.
pub fn spec(disk: usize) -> Spec {
    Spec::Folder(format!("/mnt/{disk}").into())
}

/// The number of the disk at an address that [`spec`] made, or that a fixture has.
pub fn disk_at(spec: &Spec) -> usize {
    if let Spec::Emulated(disk) = spec {
        return *disk;
    }
    let Spec::Folder(path) = spec else { panic!("{spec} is not a simulated disk") };
    path.to_str().unwrap()["/mnt/".len()..].parse().unwrap()
}

impl Disk {
    /// Loses every object.
    pub fn wipe(&mut self) {
        self.damaged_keys.extend(std::mem::take(&mut self.objects).into_keys());
    }

    /// Corrupts one random byte of an object.
    pub fn rot(&mut self, key: &str) {
        let mut bytes = self.objects[key].to_vec();
        if let Some(at) = fastrand::choice(0..bytes.len()) {
            bytes[at] = !bytes[at];
            self.objects.insert(key.into(), bytes.into());
            self.damaged_keys.insert(key.into());
        }
    }

    /// The names directly inside `folder`, in random order.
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
