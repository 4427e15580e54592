//! A lock for each title.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use tokio::sync::{Mutex, OwnedMutexGuard};

use super::Id;

/// Locks by title id. Only those that are held or waited for take memory.
#[derive(Default)]
pub struct TitleLocks(parking_lot::Mutex<HashMap<Id, Weak<Mutex<()>>>>);

impl TitleLocks {
    /// Waits for the title's lock, which is held until the result is dropped.
    pub async fn lock(&self, title: Id) -> OwnedMutexGuard<()> {
        self.mutex_of(title).lock_owned().await
    }

    fn mutex_of(&self, title: Id) -> Arc<Mutex<()>> {
        let mut locks = self.0.lock();
        if let Some(mutex) = locks.get(&title).and_then(Weak::upgrade) {
            return mutex;
        }
        locks.retain(|_, mutex| mutex.strong_count() > 0);
        let mutex = Arc::default();
        locks.insert(title, Arc::downgrade(&mutex));
        mutex
    }
}
