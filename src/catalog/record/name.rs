//! The names of records, which give each record's kind and its position in the log.

use std::fmt;
use std::str::FromStr;

use crate::backend::Key;
use crate::catalog::Id;

/// Claims and snapshots. There are few, so this folder is cheap to list.
pub const CATALOG: &str = "catalog";

/// The changes since the last snapshot.
pub const LOG: &str = "log";

/// One writer's term. Two writers that pick the same number are ordered by their ids.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch {
    pub number: u64,
    pub writer: Id,
}

/// A record's place in the catalog's history.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position {
    pub epoch: Epoch,
    pub sequence: u64,
}

/// The name of a record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Name {
    /// An empty object that announces an epoch.
    Claim(Epoch),
    /// The whole library. It voids every record before it.
    Snapshot(Position),
    /// The changes from the position before to this one.
    Entry(Position),
}

impl Name {
    pub fn key(self) -> Key {
        let folder = if matches!(self, Self::Entry(_)) { LOG } else { CATALOG };
        Key::trusted(format!("{folder}/{self}"))
    }

    /// The record that an object is, or is a further part of.
    pub fn owner(object: &str) -> Option<Self> {
        object.parse().ok().or_else(|| object.rsplit_once('.')?.0.parse().ok())
    }

    /// Whether a snapshot at `position` makes this record useless.
    pub fn is_voided_by(self, position: Position) -> bool {
        match self {
            Self::Claim(epoch) => epoch < position.epoch,
            Self::Snapshot(at) | Self::Entry(at) => at < position,
        }
    }
}

impl Position {
    pub fn next(self) -> Self {
        Self { sequence: self.sequence.saturating_add(1), ..self }
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Position { epoch, sequence }, kind) = match *self {
            Self::Claim(epoch) => (Position { epoch, sequence: 0 }, "claim"),
            Self::Snapshot(position) => (position, "snapshot"),
            Self::Entry(position) => (position, "entry"),
        };
        write!(f, "{:08}-{}-{sequence:012}.{kind}", epoch.number, epoch.writer)
    }
}

impl FromStr for Name {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let [number, writer, sequence, kind] = text.split(['-', '.']).collect::<Vec<_>>()[..]
        else {
            return Err(());
        };
        let epoch =
            Epoch { number: number.parse().or(Err(()))?, writer: writer.parse().or(Err(()))? };
        let position = Position { epoch, sequence: sequence.parse().or(Err(()))? };
        match kind {
            "claim" => Ok(Self::Claim(epoch)),
            "snapshot" => Ok(Self::Snapshot(position)),
            "entry" => Ok(Self::Entry(position)),
            _ => Err(()),
        }
    }
}
