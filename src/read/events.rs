//! Reads as they happen, for the console. While nobody watches, this costs one load.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use serde::Serialize;
use tokio::sync::broadcast;

use crate::backend::Overloaded;
use crate::catalog::{Piece, Title, TitleName};

const MAX_WATCHERS: usize = 32;

/// A watcher that falls further behind than this misses events; it never holds up a read.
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
    /// Null for the cache.
    pub backend: Option<usize>,
}

/// How a segment was got, or that an attempt failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Kind {
    Read,
    Ahead,
    Failover,
    Hedge,
    Cache,
    Failed,
}

pub struct Events {
    sender: broadcast::Sender<Event>,
    watchers: Arc<AtomicUsize>,
}

/// A subscription, which ends on drop.
pub struct Watcher {
    receiver: broadcast::Receiver<Event>,
    watchers: Arc<AtomicUsize>,
}

impl Events {
    pub fn new() -> Self {
        Self { sender: broadcast::Sender::new(BACKLOG), watchers: Arc::default() }
    }

    pub fn emit(&self, title: &Title, piece: &Piece, kind: Kind, backend: Option<usize>) {
        if self.watchers.load(Relaxed) > 0
            && let Some(slot) = piece.slot
            && let Some(track) = title.tracks.get(slot.track)
        {
            let (title, track) = (title.name.clone(), track.id.clone());
            let _ = self.sender.send(Event {
                kind,
                title,
                track,
                segment: slot.index,
                bytes: piece.len,
                backend,
            });
        }
    }

    pub fn watch(&self) -> Result<Watcher, Overloaded> {
        let room = |watchers| (watchers < MAX_WATCHERS).then_some(watchers + 1);
        self.watchers.fetch_update(Relaxed, Relaxed, room).or(Err(Overloaded))?;
        Ok(Watcher { receiver: self.sender.subscribe(), watchers: self.watchers.clone() })
    }
}

impl Watcher {
    /// The events since the last call, and how many more there were.
    pub fn drain(&mut self) -> (Vec<Event>, u64) {
        let (mut events, mut missed) = (Vec::new(), 0);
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
