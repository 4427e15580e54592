//! Keeping a job from going over a large title again for every small change to it.

use std::collections::{BTreeSet, HashMap};
use std::time::Duration;

use tokio::time::Instant;

use crate::catalog::{Id, Library, StoredTitle};

/// Lets a job visit each title only so often, in proportion to its size. A long recording then costs
/// no more in each second than a short one.
pub struct Pacer {
    pause_per_file: Duration,
    waiting: BTreeSet<Id>,
    paused_until: HashMap<Id, Instant>,
}

impl Pacer {
    pub fn new(pause_per_file: Duration) -> Self {
        Self { pause_per_file, waiting: BTreeSet::new(), paused_until: HashMap::new() }
    }

    /// Adds `changed` to the titles that wait, and takes those whose turn it is.
    pub fn take_due(&mut self, changed: BTreeSet<Id>, library: &Library) -> BTreeSet<Id> {
        let now = Instant::now();
        self.paused_until.retain(|_, until| *until > now);
        self.waiting.extend(changed);

        let due = self.waiting.extract_if(.., |id| !self.paused_until.contains_key(id));
        let due: BTreeSet<Id> = due.collect();
        for &id in &due {
            if let Some(StoredTitle::Inline(title)) = library.title_by_id(id) {
                self.paused_until.insert(id, now + self.pause_per_file * title.file_count() as u32);
            }
        }
        due
    }
}
