//! Waking the requests that wait for something to happen to one title.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::watch;

use super::{Library, StoredTitle, TitleName};

/// A channel for each title that is being waited on.
#[derive(Default)]
pub struct TitleWatch(Mutex<HashMap<TitleName, watch::Sender<()>>>);

impl TitleWatch {
    /// A receiver that sees each later change to the title, and each call of [`Self::notify`].
    pub fn subscribe(&self, name: &TitleName) -> watch::Receiver<()> {
        let mut senders = self.0.lock();
        match senders.get(name) {
            Some(sender) => sender.subscribe(),
            None => senders.entry(name.clone()).or_default().subscribe(),
        }
    }

    pub fn notify(&self, name: &TitleName) {
        // Waking thousands takes a while, so it is done outside the lock.
        let sender = self.0.lock().get(name).cloned();
        if let Some(sender) = sender {
            sender.send_replace(());
        }
    }

    /// Notifies for each title that differs between the two libraries.
    pub(super) fn notify_changes(&self, before: &Library, after: &Library) {
        let mut changed = Vec::new();
        self.0.lock().retain(|name, sender| {
            let versions =
                [before, after].map(|it| it.titles.get(name).and_then(StoredTitle::inline));
            if versions[0].map(Arc::as_ptr) != versions[1].map(Arc::as_ptr) {
                changed.push(sender.clone());
            }
            sender.receiver_count() > 0
        });
        for sender in changed {
            sender.send_replace(());
        }
    }
}
