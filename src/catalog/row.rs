//! A title's rows: groups of pieces that Reed–Solomon parity protects in place of copies.
//!
//! A row names its pieces as a file does. So they are checked, moved and kept like any others, and
//! a piece whose own file has expired stays for as long as its row does.

use imbl::OrdMap;
use serde::{Deserialize, Serialize};

use super::redundancy::Redundancy;
use super::{File, Hash, Piece};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// Some pieces of segments, and their parity. Each of these pieces is a *shard* of the row.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "StoredRow", into = "StoredRow")]
pub struct Row {
    /// The data shards, and then the parity shards.
    shards: File,
    data_count: usize,
}

/// The rows of one title. Each has a path, which follows from its content.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Rows {
    by_path: OrdMap<FilePath, Row>,
    /// For each shard, the sorted paths of the rows that have it.
    by_shard: OrdMap<Hash, Vec<FilePath>>,
}

impl Row {
    pub fn new(data: Vec<Piece>, parity: Vec<Piece>) -> Self {
        let data_count = data.len();
        let shards = data.into_iter().chain(parity);
        let shards = shards.map(|piece| Piece { first_segment: None, ..piece });
        Self { shards: File::new(shards.collect()), data_count }
    }

    /// The path of the row that gives these `data` shards this many parity shards.
    pub fn path(data: impl IntoIterator<Item = Hash>, parity_count: usize) -> FilePath {
        let mut hasher = blake3::Hasher::new();
        for hash in data {
            hasher.update(&hash.0);
        }
        let digest = hasher.finalize().to_hex();
        let path = format!("(parity)/{}-{parity_count}", &digest[..32]);
        path.parse().expect("the text is a valid path")
    }

    pub fn shards(&self) -> &[Piece] {
        self.shards.pieces()
    }

    pub fn data(&self) -> &[Piece] {
        &self.shards()[..self.data_count]
    }

    pub fn parity(&self) -> &[Piece] {
        &self.shards()[self.data_count..]
    }

    /// Who holds the shards, and how many of them a rebuild takes.
    pub fn redundancy(&self) -> Redundancy {
        let holders = self.shards().iter().map(|shard| shard.holders);
        Redundancy { needed: self.data_count, holders: holders.collect() }
    }

    /// Whether the shards that pass a test are enough to rebuild the others.
    pub fn can_rebuild_from(&self, is_readable: impl Fn(&Piece) -> bool) -> bool {
        self.shards().iter().filter(|shard| is_readable(shard)).count() >= self.data_count
    }
}

impl Rows {
    pub fn len(&self) -> usize {
        self.by_path.len()
    }

    pub fn is_empty(&self) -> bool {
        self.by_path.is_empty()
    }

    pub fn get(&self, path: &FilePath) -> Option<&Row> {
        self.by_path.get(path)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&FilePath, &Row)> {
        self.by_path.iter()
    }

    /// Whether the piece with this hash is a shard of any row.
    pub fn have(&self, hash: Hash) -> bool {
        self.by_shard.contains_key(&hash)
    }

    /// The rows that have the piece with this hash as a shard.
    pub fn with(&self, hash: Hash) -> impl Iterator<Item = (&FilePath, &Row)> {
        let paths = self.by_shard.get(&hash).into_iter().flatten();
        paths.filter_map(|path| self.by_path.get_key_value(path))
    }

    /// Each row as a file of its shards.
    pub(super) fn files(&self) -> impl Iterator<Item = (&FilePath, &File)> {
        self.iter().map(|(path, row)| (path, &row.shards))
    }

    pub(super) fn file(&self, path: &FilePath) -> Option<&File> {
        Some(&self.get(path)?.shards)
    }

    /// Gives new holders to a shard of the row at `path`, if there is such a row.
    pub(super) fn set_holders(&mut self, path: &FilePath, hash: Hash, holders: BackendSet) {
        if let Some(row) = self.by_path.get_mut(path) {
            row.shards.set_holders(|shard| (shard == hash).then_some(holders));
        }
    }

    pub(super) fn insert(&mut self, path: FilePath, row: Row) {
        self.remove(&path);
        for shard in row.shards() {
            let paths = self.by_shard.entry(shard.hash).or_insert_with(|| Vec::with_capacity(1));
            if let Err(index) = paths.binary_search(&path) {
                paths.insert(index, path.clone());
            }
        }
        self.by_path.insert(path, row);
    }

    pub(super) fn remove(&mut self, path: &FilePath) {
        let Some(row) = self.by_path.remove(path) else {
            return;
        };
        for shard in row.shards() {
            let Some(paths) = self.by_shard.get_mut(&shard.hash) else { continue };
            paths.retain(|other| other != path);
            if paths.is_empty() {
                self.by_shard.remove(&shard.hash);
            }
        }
    }
}

/// A [`Row`] as a record stores it.
#[derive(Serialize, Deserialize)]
struct StoredRow {
    data: Vec<Piece>,
    parity: Vec<Piece>,
}

impl TryFrom<StoredRow> for Row {
    type Error = &'static str;

    fn try_from(StoredRow { data, parity }: StoredRow) -> Result<Self, Self::Error> {
        if data.is_empty() || parity.is_empty() {
            return Err("a row has no data or no parity");
        }
        if data.len() + parity.len() > BackendSet::CAPACITY {
            return Err("a row has more shards than a store has backends");
        }
        Ok(Self::new(data, parity))
    }
}

impl From<Row> for StoredRow {
    fn from(row: Row) -> Self {
        Self { data: row.data().to_vec(), parity: row.parity().to_vec() }
    }
}
