//! What an origin remembers about the log from one read or write to the next.

use std::time::Duration;

use tokio::sync::{OwnedMutexGuard, OwnedRwLockReadGuard, OwnedRwLockWriteGuard, oneshot};
use tokio::time::Instant;

use super::record::{Epoch, Position};
use super::{Change, Error, Id};
use crate::ecbc::BackendSet;

/// A snapshot is due when the log has grown as large as the last snapshot, so that the cost of
/// snapshots per change is constant. A snapshot counts as at least this size, which is 256 entries.
const MIN_SNAPSHOT_BYTES: usize = 1 << 20;

/// After this long without a change, a log that is [`QUIET_LOG_DIVISOR`] times shorter is enough.
const QUIET_TIME: Duration = Duration::from_secs(10);
const QUIET_LOG_DIVISOR: usize = 16;

/// How far this origin has read the log, and the epoch that it writes in, if it has one.
pub struct LogState {
    /// The last record that the published library includes. It is `None` until the first read.
    pub position: Option<Position>,
    /// When `position` last advanced. The record there was written no later than this.
    pub changed_at: Instant,
    /// The newest epoch that any read has found, and when it was first found.
    pub newest_claim: (Epoch, Instant),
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
    /// The size of the last snapshot.
    pub snapshot_bytes: usize,
    /// About how much more than a new snapshot a start would have to read.
    pub log_bytes: usize,
    /// The backends that have missed a record since the last snapshot that they received.
    pub lagging: BackendSet,
}

/// A transaction's changes, while they wait for the next entry.
pub struct QueuedChanges {
    pub changes: Vec<Change>,
    pub epoch: Epoch,
    pub locks: Locks,
    pub reply: oneshot::Sender<Result<(), Error>>,
}

/// What a transaction holds until its changes are published, or have failed.
pub enum Locks {
    Store { _store: OwnedRwLockWriteGuard<()> },
    Shared { _store: OwnedRwLockReadGuard<()>, _title: Option<OwnedMutexGuard<()>> },
}

impl LogState {
    /// The state of an origin that has read nothing yet.
    pub fn new() -> Self {
        Self {
            position: None,
            changed_at: Instant::now(),
            newest_claim: (Epoch::default(), Instant::now()),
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

    /// Fails if the epoch was given up because another origin claimed a newer one.
    pub fn own_epoch(&mut self) -> Result<&mut OwnEpoch, Error> {
        self.own_epoch.as_mut().ok_or(Error::Contended)
    }
}

impl OwnEpoch {
    /// The state before the epoch's first record, which must be a snapshot.
    pub fn new(epoch: Epoch) -> Self {
        Self {
            last_tried: Position { epoch, sequence: 0 },
            in_doubt: true,
            snapshot_bytes: 0,
            log_bytes: 0,
            lagging: BackendSet::EMPTY,
        }
    }

    /// Uses up the next position. The log is in doubt until a record is acknowledged there.
    pub fn take_next_position(&mut self) -> Position {
        self.last_tried = self.last_tried.next();
        self.in_doubt = true;
        self.last_tried
    }

    /// Whether a snapshot must come before the next entry.
    pub fn is_snapshot_due(&self) -> bool {
        self.in_doubt || self.log_bytes >= self.snapshot_bytes.max(MIN_SNAPSHOT_BYTES)
    }

    /// Whether a writer that has made no change for `quiet_for` should write one, to shorten a start.
    pub fn is_snapshot_worthwhile(&self, quiet_for: Duration) -> bool {
        let due_at = self.snapshot_bytes.max(MIN_SNAPSHOT_BYTES);
        quiet_for >= QUIET_TIME && self.log_bytes >= due_at / QUIET_LOG_DIVISOR
    }
}
