//! The names of records, which give each record's kind and its position in the log.

use std::fmt;
use std::str::FromStr;

use crate::backend::Key;
use crate::catalog::Id;

/// The folder of claims and snapshots. There are few of them, so it is cheap to list.
pub const CATALOG: &str = "catalog";

/// The folder of entries, which hold the changes since the last snapshot.
pub const LOG: &str = "log";

/// A period in which one origin writes. Epochs with the same number are ordered by their writers' ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch {
    pub number: u64,
    pub writer: Id,
}

/// Where a record is in the log. Positions are ordered by epoch, and then by sequence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub epoch: Epoch,
    /// Counts the writes that were tried in the epoch, from 1. A store's first snapshot has 0.
    pub sequence: u64,
}

/// The name of a record. As text it is `EPOCH-WRITER-SEQUENCE.KIND`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    /// An empty object that announces an epoch.
    Claim(Epoch),
    /// The whole library. It voids every record before it.
    Snapshot(Position),
    /// The changes that lead from the previous position to this one.
    Entry(Position),
}

impl Name {
    /// The key of the record's first part.
    pub fn key(self) -> Key {
        let folder = if matches!(self, Self::Entry(_)) { LOG } else { CATALOG };
        Key::trusted(format!("{folder}/{self}"))
    }

    /// The record to which a listed object belongs. Its name is `NAME`, or `NAME.N` for a later part.
    pub fn owner(object: &str) -> Option<Self> {
        if let Ok(name) = object.parse() {
            return Some(name);
        }
        let (name, _part) = object.rsplit_once('.')?;
        name.parse().ok()
    }

    /// Whether this record is no longer needed once there is a snapshot at `position`.
    pub fn is_voided_by(self, position: Position) -> bool {
        match self {
            Self::Claim(epoch) => epoch < position.epoch,
            Self::Snapshot(own) | Self::Entry(own) => own < position,
        }
    }
}

impl Position {
    /// The following position in the same epoch.
    pub fn next(self) -> Self {
        Self { sequence: self.sequence.saturating_add(1), ..self }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Position { epoch, sequence } = match *self {
            Self::Claim(epoch) => Position { epoch, sequence: 0 },
            Self::Snapshot(position) | Self::Entry(position) => position,
        };
        let kind = match self {
            Self::Claim(_) => "claim",
            Self::Snapshot(_) => "snapshot",
            Self::Entry(_) => "entry",
        };
        write!(f, "{:08}-{}-{sequence:012}.{kind}", epoch.number, epoch.writer)
    }
}

impl FromStr for Name {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let fields: Vec<_> = text.split(['-', '.']).collect();
        let [number, writer, sequence, kind] = fields[..] else {
            return Err(());
        };
        let number = number.parse().or(Err(()))?;
        let writer = writer.parse().or(Err(()))?;
        let sequence = sequence.parse().or(Err(()))?;

        let epoch = Epoch { number, writer };
        let position = Position { epoch, sequence };
        match kind {
            "claim" => Ok(Self::Claim(epoch)),
            "snapshot" => Ok(Self::Snapshot(position)),
            "entry" => Ok(Self::Entry(position)),
            _ => Err(()),
        }
    }
}
