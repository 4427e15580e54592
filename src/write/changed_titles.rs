//! Titles that the background jobs have to look at again.

use std::collections::BTreeSet;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::catalog::Id;

/// Titles that have changed since the mover and the sweeper last saw them.
#[derive(Default)]
pub struct ChangedTitles {
    /// Titles whose pieces may not be where the layout wants them.
    to_move: Mutex<BTreeSet<Id>>,
    /// Titles that may have left orphans on the backends.
    to_sweep: Mutex<BTreeSet<Id>>,
    /// Wakes the mover when a title is added to `to_move`.
    marked_for_move: Notify,
}

impl ChangedTitles {
    /// Asks the mover to place the title's pieces, and the sweeper to look for its orphans.
    pub fn mark_for_move_and_sweep(&self, title: Id) {
        self.to_sweep.lock().insert(title);
        self.mark_for_move(title);
    }

    /// Asks the mover to place the title's pieces.
    pub fn mark_for_move(&self, title: Id) {
        self.to_move.lock().insert(title);
        self.marked_for_move.notify_one();
    }

    /// Returns the titles that were marked for the mover since the last call.
    pub fn take_titles_to_move(&self) -> BTreeSet<Id> {
        std::mem::take(&mut self.to_move.lock())
    }

    /// Returns the titles that were marked for the sweeper since the last call.
    pub fn take_titles_to_sweep(&self) -> BTreeSet<Id> {
        std::mem::take(&mut self.to_sweep.lock())
    }

    /// Waits until a title is marked for the mover. Returns at once if a title has been marked
    /// since the last wait.
    pub async fn wait_for_title_to_move(&self) {
        self.marked_for_move.notified().await;
    }
}
