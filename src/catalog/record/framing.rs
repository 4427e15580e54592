//! Writing and reading the objects of a record.
//!
//! A record's text is one change per line, in JSON. The text is cut into parts, and each part is
//! stored as one object that starts with the header line `stripecast FORMAT STORE PARTS CRC`.

use bytes::Bytes;

use super::{Name, Position, replay};
use crate::backend::{Error, Key, MAX_OBJECT_BYTES, Member};
use crate::catalog::marker::FORMAT;
use crate::catalog::{Id, Roster};

/// A long record is cut into parts, so that every object has the same limit. This leaves room for
/// a part's header.
const PART_BYTES: usize = MAX_OBJECT_BYTES - 128;

/// 8 GiB, or some forty million segments.
const MAX_PARTS: usize = 1024;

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
    use crate::catalog::Change;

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
    for block in include_str!("../../../docs/format.md").split("```text\n").skip(1) {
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
