//! What an origin remembers about the log from one read or write to the next.

use super::Id;
use super::record::{Epoch, Position};
use crate::ecbc::BackendSet;

/// How far this origin has read the log, and the epoch that it writes in, if it has one.
pub struct LogState {
    /// The last record that the published library includes. It is `None` until the first read.
    pub position: Option<Position>,
    /// The newest record that is known to have had r+1 copies.
    pub durable_position: Option<Position>,
    /// The newest epoch that began before this origin started, or that this origin claimed. A record
    /// of a later epoch means that another origin has taken over writing.
    pub known_epoch: Epoch,
    /// This origin's random id, which is part of each epoch that it claims.
    pub writer: Id,
    /// The epoch that this origin has claimed and not yet given up.
    pub own_epoch: Option<OwnEpoch>,
}

/// This origin's progress in an epoch that it has claimed.
pub struct OwnEpoch {
    /// The last position at which a write was tried. No position is tried twice.
    pub last_tried: Position,
    /// Whether the backends may hold a record that the library does not include, left by a failed
    /// write or by an earlier writer. A snapshot must void it before the next entry is written.
    pub in_doubt: bool,
    /// How many more bytes of entries may be written before a snapshot is due.
    pub bytes_until_snapshot: usize,
    /// The backends that have missed a record since the last snapshot that they received.
    pub lagging: BackendSet,
}

impl LogState {
    /// The state of an origin that has read nothing yet.
    pub fn new() -> Self {
        Self {
            position: None,
            durable_position: None,
            known_epoch: Epoch::default(),
            writer: Id::random(),
            own_epoch: None,
        }
    }

    /// The epoch that this origin writes in, if it has one.
    pub fn epoch(&self) -> Option<Epoch> {
        self.own_epoch.as_ref().map(|own| own.last_tried.epoch)
    }

    /// Stops writing in the current epoch. The next transaction must claim a new one.
    pub fn give_up_epoch(&mut self) {
        self.own_epoch = None;
    }
}
