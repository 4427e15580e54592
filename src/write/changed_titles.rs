//! Titles that background work has to look at again.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::catalog::Id;

/// Titles that have changed since the mover and the sweeper last saw them.
#[derive(Default)]
pub struct ChangedTitles {
    pub to_move: Mutex<BTreeSet<Id>>,
    pub to_scan: Mutex<BTreeSet<Id>>,
    pub changed: Notify,
}

impl ChangedTitles {
    pub fn mark_for_move_and_sweep(&self, title: Id) {
        self.to_scan.lock().insert(title);
        self.mark_for_move(title);
    }

    pub fn mark_for_move(&self, title: Id) {
        self.to_move.lock().insert(title);
        self.changed.notify_one();
    }
}
