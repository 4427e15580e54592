//! The copies whose reads failed, and that wait to be diagnosed.
//!
//! A viewer's read does not wait for the answer. It leaves the copy in a queue as a *suspect*, and
//! goes on to another holder.

use std::collections::{BTreeMap, VecDeque};

use tokio::sync::watch;

use crate::backend::Error;
use crate::catalog::{Id, Piece};

/// The most suspects that wait for one backend. Any others are found again by a later read or scrub.
const MAX_SUSPECTS: usize = 256;

/// The queue of suspects for each backend's id.
#[derive(Default)]
pub struct Suspects(watch::Sender<BTreeMap<usize, VecDeque<Suspect>>>);

/// A copy whose read failed for a reason that is not known yet.
#[derive(Clone)]
pub struct Suspect {
    pub title: Id,
    pub piece: Piece,
    pub error: Error,
}

impl Suspects {
    /// Queues a suspect, unless it is queued already or the queue is full.
    pub fn add(&self, backend: usize, suspect: Suspect) {
        self.0.send_if_modified(|queues| {
            let queue = queues.entry(backend).or_default();
            let is_same = |other: &Suspect| {
                other.title == suspect.title && other.piece.hash == suspect.piece.hash
            };
            if queue.len() >= MAX_SUSPECTS || queue.iter().any(is_same) {
                return false;
            }
            queue.push_back(suspect);
            true
        });
    }

    /// Waits for a suspect on `backend`. It stays in the queue, so that it is not added again.
    pub async fn first(&self, backend: usize) -> Suspect {
        let mut changes = self.0.subscribe();
        loop {
            let first =
                changes.borrow_and_update().get(&backend).and_then(VecDeque::front).cloned();
            if let Some(suspect) = first {
                return suspect;
            }
            // This cannot fail, because `self` is the sender.
            let _ = changes.changed().await;
        }
    }

    pub fn remove_first(&self, backend: usize) {
        self.0.send_modify(|queues| {
            queues.entry(backend).or_default().pop_front();
        });
    }
}
