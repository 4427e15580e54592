//! What a stream remembers of the files that manifests once named and that it does not have.
//!
//! This is kept in memory only. Without it, a playlist waits longer and a file stays longer.

use std::time::Duration;

use imbl::{OrdMap, Vector};

use crate::manifest::FilePath;

/// How many paths a stream remembers. The oldest is forgotten first.
const MAX_REMEMBERED_PATHS: usize = 10_000;

/// Why a title lacks a file that a manifest once named.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Absence {
    /// The file has expired. The fields are those of its record.
    Expired { stamp: u64, last_number: Option<u64> },
    /// The file had expired when a manifest listed it a second time, so it is kept if it comes again.
    ListedAgain { stamp: u64 },
    /// The file was still being uploaded at the time `at`, when the last manifest stopped naming it.
    /// Its `grace` starts when it has come.
    DroppedWhileArriving { at: u64, grace: Duration },
}

/// The latest absences by path. A clone shares its memory with the original.
#[derive(Clone, Default)]
pub struct History {
    absences: OrdMap<FilePath, Absence>,
    /// The keys of `absences`, oldest first.
    order: Vector<FilePath>,
}

impl History {
    pub fn get(&self, path: &FilePath) -> Option<Absence> {
        self.absences.get(path).copied()
    }

    /// The stamp of the file that has expired at `path`.
    pub fn expired_stamp(&self, path: &FilePath) -> Option<u64> {
        match self.get(path)? {
            Absence::Expired { stamp, .. } | Absence::ListedAgain { stamp } => Some(stamp),
            Absence::DroppedWhileArriving { .. } => None,
        }
    }

    /// Whether the file at `path` has expired, and a manifest has listed it a second time since.
    pub fn was_listed_again(&self, path: &FilePath) -> bool {
        matches!(self.get(path), Some(Absence::ListedAgain { .. }))
    }

    pub fn record(&mut self, path: FilePath, absence: Absence) {
        if self.absences.insert(path.clone(), absence).is_none() {
            self.order.push_back(path);
        }
        if self.order.len() > MAX_REMEMBERED_PATHS
            && let Some(oldest) = self.order.pop_front()
        {
            self.absences.remove(&oldest);
        }
    }
}
