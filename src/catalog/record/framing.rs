//! Writing and reading the objects of a record.
//!
//! A record's text is one change per line, in JSON. The text is cut into parts, and each part is
//! stored as one object that starts with the header line `stripecast FORMAT STORE PARTS CRC`.

use bytes::Bytes;

use super::{Name, Position, replay};
use crate::backend::{Error, Key, MAX_OBJECT_BYTES, Member};
use crate::catalog::format::{FIRST_FORMAT, FORMAT};
use crate::catalog::{Id, Roster};

/// The most text in one part. It leaves room for the header within the size limit of an object.
const PART_BYTES: usize = MAX_OBJECT_BYTES - 128;

/// The most parts in a record. That is 8 GiB, or some forty million segments.
const MAX_PARTS: usize = 1024;

/// An encoded record, ready to be written to any number of backends.
pub struct Record {
    name: Name,
    /// The bytes of each object, header included.
    parts: Vec<Bytes>,
}

/// A record that was read from a backend and has passed its checksums.
pub struct RecordText {
    /// The version of the stored format in which the record was written.
    pub format: u32,
    /// The store that the record's header names.
    pub store: Id,
    /// The text of all parts, without their headers.
    pub text: Vec<u8>,
}

/// The fields of a part's header, apart from its checksum.
#[derive(Clone, Copy)]
pub struct Header {
    format: u32,
    store: Id,
    part_count: usize,
}

impl Record {
    /// Encodes `changes` as the record `name` of `store`. They must all exist in `format`.
    pub fn new(
        format: u32,
        store: Id,
        name: Name,
        changes: impl IntoIterator<Item = impl serde::Serialize>,
    ) -> Self {
        let mut text = Vec::new();
        for change in changes {
            serde_json::to_writer(&mut text, &change).expect("a change has only text for keys");
            text.push(b'\n');
        }

        // A record without changes still has one part, whose body is empty.
        let part_count = text.len().div_ceil(PART_BYTES).max(1);
        let mut bodies = text.chunks(PART_BYTES);
        let mut parts = Vec::new();
        for part in 0..part_count {
            let body = bodies.next().unwrap_or_default();
            let crc = checksum(&part_key(name, part), Header { format, store, part_count }, body);
            let header = format!("stripecast {format} {store} {part_count} {crc:08x}\n");
            parts.push(Bytes::from([header.as_bytes(), body].concat()));
        }
        Self { name, parts }
    }

    /// The size in bytes of all parts together.
    pub fn len(&self) -> usize {
        self.parts.iter().map(Bytes::len).sum()
    }

    /// The keys of the record's parts, in order.
    pub fn keys(&self) -> Vec<Key> {
        (0..self.parts.len()).map(|part| part_key(self.name, part)).collect()
    }

    /// Writes the record to `member`. The first part goes last, so a record that is listed is whole.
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

/// Reads and checks all parts of a record. The error is [`Error::Missing`] only if the first part is
/// missing: a record that lacks a later part is corrupt.
pub async fn read(member: &Member, name: Name) -> Result<RecordText, Error> {
    let corrupt = || Error::Corrupt(format!("the catalog record {name} fails its checksum"));

    let first_part = member.get(&name.key()).await?;
    let (Header { format, store, part_count }, body) =
        unframe(&name.key(), &first_part).ok_or_else(corrupt)?;
    let mut text = body.to_vec();

    for part in 1..part_count {
        let key = part_key(name, part);
        let bytes = match member.get(&key).await {
            Ok(bytes) => bytes,
            Err(Error::Missing) => return Err(corrupt()),
            Err(error) => return Err(error),
        };
        let (_, body) = unframe(&key, &bytes).ok_or_else(corrupt)?;
        text.extend_from_slice(body);
    }
    Ok(RecordText { format, store, text })
}

/// Reads only the roster of the snapshot at `position`, which is its first line.
pub async fn read_roster(member: &Member, position: Position) -> Result<Roster, Error> {
    let key = Name::Snapshot(position).key();
    let corrupt = || Error::Corrupt(format!("{key} is unreadable"));

    let first_part = member.get(&key).await?;
    let (_, body) = unframe(&key, &first_part).ok_or_else(corrupt)?;
    let first_line = body.split(|&byte| byte == b'\n').next().unwrap_or_default();
    let library = replay(first_line, None).map_err(|_| corrupt())?;
    Ok(Roster::clone(&library.roster))
}

/// Checks the part stored under `key`. Returns its header and its body.
pub fn unframe<'a>(key: &Key, bytes: &'a [u8]) -> Option<(Header, &'a [u8])> {
    let header_len = bytes.iter().position(|&byte| byte == b'\n')? + 1;
    let (header, body) = bytes.split_at(header_len);

    let fields: Vec<_> = str::from_utf8(header).ok()?.split_ascii_whitespace().collect();
    let ["stripecast", format, store, part_count, crc] = fields[..] else {
        return None;
    };
    let header = Header {
        format: format.parse().ok()?,
        store: store.parse().ok()?,
        part_count: part_count.parse().ok()?,
    };

    let is_valid = (FIRST_FORMAT..=FORMAT).contains(&header.format)
        && (1..=MAX_PARTS).contains(&header.part_count)
        && u32::from_str_radix(crc, 16) == Ok(checksum(key, header, body));
    is_valid.then_some((header, body))
}

/// Part 0 has the record's own key, and the others add `.1`, `.2` and so on.
fn part_key(name: Name, part: usize) -> Key {
    if part == 0 { name.key() } else { Key::trusted(format!("{}.{part}", name.key())) }
}

/// The CRC-32 of a part. It covers the key too, so that one record cannot be mistaken for another.
fn checksum(key: &Key, header: Header, body: &[u8]) -> u32 {
    let Header { format, store, part_count } = header;
    let mut crc = crc32fast::Hasher::new();
    // The first format did not cover its own number.
    if format > FIRST_FORMAT {
        crc.update(format!("{format} ").as_bytes());
    }
    crc.update(format!("{key} {store} {part_count}\n").as_bytes());
    crc.update(body);
    crc.finalize()
}

#[test]
fn any_altered_byte_or_name_is_noticed() {
    use crate::catalog::Change;

    let name = Name::Entry(Position::default().next());
    assert_eq!(name.to_string().parse(), Ok(name));
    assert_eq!(Name::owner(&format!("{name}.3")), Some(name));

    let record = Record::new(FORMAT, Id::random(), name, [Change::Sweeping(true)]);
    let part = record.parts[0].to_vec();
    assert_eq!(unframe(&name.key(), &part).unwrap().1, b"{\"sweeping\":true}\n");
    assert!(unframe(&Name::Entry(Position::default()).key(), &part).is_none());
    for at in 0..part.len() {
        let mut altered = part.clone();
        altered[at] ^= 1;
        assert!(unframe(&name.key(), &altered).is_none(), "byte {at}");
    }
    let as_format_1 = [b"stripecast 1", &part["stripecast 2".len()..]].concat();
    assert!(unframe(&name.key(), &as_format_1).is_none());
}

#[test]
fn the_documented_records_are_read_and_written_byte_for_byte() {
    let mut library = None;
    for block in include_str!("../../../docs/format.md").split("```text\n").skip(1) {
        let (key, rest) = block.split_once('\n').unwrap();
        let stored = rest.split_once("```").unwrap().0.as_bytes();
        let name: Name = key.split_once('/').unwrap().1.parse().unwrap();
        let (Header { store, .. }, body) = unframe(&name.key(), stored).unwrap();
        let after = replay(body, library).unwrap();
        let change = after.to_changes().last();
        assert_eq!(Record::new(FORMAT, store, name, change).parts, [stored]);
        library = Some(after);
    }
    assert_eq!(library.unwrap().item_count(), 3);
}
