//! A feed of reads as they happen, for the console.
//!
//! While nobody is subscribed, an event costs one atomic load.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use serde::Serialize;
use tokio::sync::broadcast;

use crate::backend::Overloaded;
use crate::catalog::{Piece, Title, TitleName};

/// The most subscriptions at one time.
const MAX_WATCHERS: usize = 32;

/// The most events that wait for a watcher. A slower watcher misses events and never delays a read.
const BACKLOG: usize = 1024;

/// Something that happened to a segment.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct Event {
    pub kind: Kind,
    #[schema(value_type = String)]
    pub title: TitleName,
    pub track: String,
    pub segment: u64,
    /// The size of the piece, which for all but a very large segment is the whole.
    pub bytes: u32,
    /// Null for the cache, and for a rebuild.
    pub backend: Option<usize>,
}

/// How a segment was obtained, or that an attempt failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Read,
    Ahead,
    Failover,
    Hedge,
    /// The segment was computed from the rest of its row.
    Rebuild,
    Cache,
    Failed,
}

/// Sends each event to every [`Watcher`].
pub struct Events {
    sender: broadcast::Sender<Event>,
    watchers: Arc<AtomicUsize>,
}

/// A subscription to the events. Dropping it unsubscribes.
pub struct Watcher {
    receiver: broadcast::Receiver<Event>,
    watchers: Arc<AtomicUsize>,
}

impl Events {
    pub fn new() -> Self {
        Self { sender: broadcast::Sender::new(BACKLOG), watchers: Arc::default() }
    }

    /// Sends an event, if anyone is subscribed and the piece belongs to a segment.
    pub fn emit(&self, title: &Title, piece: &Piece, kind: Kind, backend: Option<usize>) {
        if self.watchers.load(Relaxed) > 0
            && let Some(position) = piece.first_segment
            && let Some(track) = title.tracks.get(position.track)
        {
            let _ = self.sender.send(Event {
                kind,
                title: title.name.clone(),
                track: track.id.clone(),
                segment: position.index,
                bytes: piece.len,
                backend,
            });
        }
    }

    /// Subscribes, unless there are [`MAX_WATCHERS`] subscriptions already.
    pub fn watch(&self) -> Result<Watcher, Overloaded> {
        let add_watcher = |watchers| (watchers < MAX_WATCHERS).then_some(watchers + 1);
        self.watchers.fetch_update(Relaxed, Relaxed, add_watcher).or(Err(Overloaded))?;
        Ok(Watcher { receiver: self.sender.subscribe(), watchers: self.watchers.clone() })
    }
}

impl Watcher {
    /// Returns the events since the last call, and the number of events that were missed.
    pub fn drain(&mut self) -> (Vec<Event>, u64) {
        let mut events = Vec::new();
        let mut missed = 0;
        while events.len() < BACKLOG {
            match self.receiver.try_recv() {
                Ok(event) => events.push(event),
                Err(broadcast::error::TryRecvError::Lagged(count)) => missed += count,
                Err(_) => break,
            }
        }
        (events, missed)
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.watchers.fetch_sub(1, Relaxed);
    }
}
