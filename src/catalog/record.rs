//! Catalog records as they lie on a backend: their names, their framing and their text.

use std::fmt;
use std::str::FromStr;

use bytes::Bytes;

use super::marker::FORMAT;
use super::{Change, Id, Library, Roster};
use crate::backend::{Error, Key, MAX_OBJECT_BYTES, Member};

/// Claims and snapshots. There are few, so this folder is cheap to list.
pub const CATALOG: &str = "catalog";

/// The changes since the last snapshot.
pub const LOG: &str = "log";

/// A long record is cut into parts, so that every object has the same limit. This leaves room for
/// a part's header.
const PART_BYTES: usize = MAX_OBJECT_BYTES - 128;

/// 8 GiB, or some forty million segments.
const MAX_PARTS: usize = 1024;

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

/// A record that is ready to be written to any number of backends.
pub struct Record {
    name: Name,
    parts: Vec<Bytes>,
}

impl Record {
    /// Frames `changes` as a line of JSON each.
    pub fn new(
        store: Id,
        name: Name,
        changes: impl IntoIterator<Item = impl serde::Serialize>,
    ) -> Self {
        let mut text = Vec::new();
        for change in changes {
            serde_json::to_writer(&mut text, &change).expect("a change has only text for keys");
            text.push(b'\n');
        }
        let count = text.len().div_ceil(PART_BYTES).max(1);
        let mut bodies = text.chunks(PART_BYTES);
        let part = |part| {
            let body = bodies.next().unwrap_or_default();
            let crc = checksum(&part_key(name, part), store, count, body);
            [format!("stripecast {FORMAT} {store} {count} {crc:08x}\n").as_bytes(), body]
                .concat()
                .into()
        };
        Self { name, parts: (0..count).map(part).collect() }
    }

    pub fn len(&self) -> usize {
        self.parts.iter().map(Bytes::len).sum()
    }

    /// Its objects, the first part first.
    pub fn keys(&self) -> Vec<Key> {
        let parts = 0..self.parts.len();
        parts.map(|part| part_key(self.name, part)).collect()
    }

    /// Writes the first part last, so that a record which is listed is whole.
    pub async fn write(&self, member: &Member) -> Result<(), Error> {
        if self.parts.len() > MAX_PARTS {
            return Err(Error::Refused(format!(
                "the catalog is limited to {MAX_PARTS} parts of 8 MiB"
            )));
        }
        for (part, bytes) in self.parts.iter().enumerate().rev() {
            member.put(&part_key(self.name, part), bytes.clone()).await?;
        }
        Ok(())
    }
}

/// Reads and checks a record. Returns the store that it belongs to, and its text.
pub async fn read(member: &Member, name: Name) -> Result<(Id, Vec<u8>), Error> {
    let damaged = || Error::Corrupt(format!("the catalog record {name} fails its checksum"));
    let first = member.get(&name.key()).await?;
    let (store, count, body) = unframe(&name.key(), &first).ok_or_else(damaged)?;
    let mut text = body.to_vec();
    for part in 1..count {
        let key = part_key(name, part);
        let bytes = match member.get(&key).await {
            Err(Error::Missing) => return Err(damaged()),
            other => other?,
        };
        text.extend_from_slice(unframe(&key, &bytes).ok_or_else(damaged)?.2);
    }
    Ok((store, text))
}

/// Reads just the roster, which is a snapshot's first line.
pub async fn read_roster(member: &Member, position: Position) -> Result<Roster, Error> {
    let key = Name::Snapshot(position).key();
    let first = member.get(&key).await?;
    let line =
        unframe(&key, &first).and_then(|(_, _, body)| body.split(|&byte| byte == b'\n').next());
    let library = replay(line.unwrap_or_default(), None);
    let library = library.map_err(|_| Error::Corrupt(format!("{key} is unreadable")))?;
    Ok(Roster::clone(&library.roster))
}

/// Applies a record's text to `base`, or for a snapshot to nothing.
pub fn replay(text: &[u8], mut base: Option<Library>) -> Result<Library, String> {
    for change in serde_json::Deserializer::from_slice(text).into_iter::<Change>() {
        match (change.map_err(|error| error.to_string())?, &mut base) {
            (Change::Roster(roster), _) if !roster.is_valid() => {
                return Err("an unsound roster".into());
            }
            (change, Some(library)) => library.apply(change),
            (Change::Roster(roster), None) => base = Some(Library::new(roster)),
            (_, None) => break,
        }
    }
    base.ok_or_else(|| "a snapshot that does not start with the roster".into())
}

/// Checks one part, and returns its store, the record's number of parts, and its body.
pub fn unframe<'a>(key: &Key, bytes: &'a [u8]) -> Option<(Id, usize, &'a [u8])> {
    let (header, body) = bytes.split_at(bytes.iter().position(|&byte| byte == b'\n')? + 1);
    let fields: Vec<_> = str::from_utf8(header).ok()?.split_ascii_whitespace().collect();
    let ["stripecast", format, store, count, crc] = fields[..] else {
        return None;
    };
    let (store, count) = (store.parse().ok()?, count.parse().ok()?);
    let sound = format.parse() == Ok(FORMAT)
        && (1..=MAX_PARTS).contains(&count)
        && u32::from_str_radix(crc, 16) == Ok(checksum(key, store, count, body));
    sound.then_some((store, count, body))
}

fn part_key(name: Name, part: usize) -> Key {
    if part == 0 { name.key() } else { Key::trusted(format!("{}.{part}", name.key())) }
}

/// Covers the key too, so that a backend cannot pass one record off as another.
fn checksum(key: &Key, store: Id, count: usize, body: &[u8]) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    crc.update(format!("{key} {store} {count}\n").as_bytes());
    crc.update(body);
    crc.finalize()
}

#[test]
fn any_altered_byte_or_name_is_noticed() {
    let name = Name::Entry(Position::default().next());
    assert_eq!(name.to_string().parse(), Ok(name));
    assert_eq!(Name::owner(&format!("{name}.3")), Some(name));

    let record = Record::new(Id::random(), name, [Change::Sweeping(true)]);
    let part = record.parts[0].to_vec();
    assert_eq!(unframe(&name.key(), &part).unwrap().2, b"{\"sweeping\":true}\n");
    assert!(unframe(&Name::Entry(Position::default()).key(), &part).is_none());
    for at in 0..part.len() {
        let mut altered = part.clone();
        altered[at] ^= 1;
        assert!(unframe(&name.key(), &altered).is_none(), "byte {at}");
    }
}

#[test]
fn the_documented_records_are_read_and_written_byte_for_byte() {
    let mut library = None;
    for block in include_str!("../../docs/format.md").split("```text\n").skip(1) {
        let (key, rest) = block.split_once('\n').unwrap();
        let stored = rest.split_once("```").unwrap().0.as_bytes();
        let name: Name = key.split_once('/').unwrap().1.parse().unwrap();
        let (store, _, body) = unframe(&name.key(), stored).unwrap();
        let after = replay(body, library).unwrap();
        let change = after.to_changes().last();
        assert_eq!(Record::new(store, name, change).parts, [stored]);
        library = Some(after);
    }
    assert_eq!(library.unwrap().file_count(), 2);
}
