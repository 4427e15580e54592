//! What an origin remembers about the log from one read or write to the next.

use super::Id;
use super::record::{Epoch, Position};
use crate::ecbc::BackendSet;

/// Where this origin stands in the catalog's history.
pub struct LogState {
    /// The record that the published library stands at.
    pub position: Option<Position>,
    /// The newest record that is known to have had r+1 copies.
    pub durable_position: Option<Position>,
    /// The newest epoch that is no rival: one from before our start, or our own.
    pub known_epoch: Epoch,
    pub writer: Id,
    pub own_epoch: Option<OwnEpoch>,
}

/// An epoch of our own.
pub struct OwnEpoch {
    /// The last position that we have tried to write at. None is tried twice.
    pub last_tried: Position,
    /// Whether that try may have left a record behind which the library does not have.
    pub in_doubt: bool,
    /// How much more the log may weigh before a snapshot is due.
    pub bytes_until_snapshot: usize,
    /// Backends that missed a record since the last snapshot that they got.
    pub lagging: BackendSet,
}

impl LogState {
    pub fn new() -> Self {
        let (known_epoch, writer) = (Epoch::default(), Id::random());
        Self { position: None, durable_position: None, known_epoch, writer, own_epoch: None }
    }

    pub fn epoch(&self) -> Option<Epoch> {
        self.own_epoch.as_ref().map(|own_epoch| own_epoch.last_tried.epoch)
    }

    pub fn give_up_epoch(&mut self) {
        self.own_epoch = None;
    }
}
