//! What is known of a title without its index: enough to list it and to judge its safety.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, OnceLock};

use serde::{Deserialize, Serialize};

use super::Redundancy;
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// The path of a title's poster.
pub const POSTER: &str = "poster.jpg";

/// The path of the WebVTT file that lists a title's pictures for a seek bar.
pub const THUMBNAILS: &str = "thumbnails.vtt";

/// How large a title is, what plays it, and how its bytes are spread over the backends.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    /// The number of the title's files.
    pub files: usize,
    /// The sum of their sizes.
    pub bytes: u64,
    /// A hash of their paths and their contents.
    pub digest: [u8; 16],
    /// Whether the title has a live manifest.
    pub live: bool,
    /// The highest stamp of any pushed file, or 0 if there is none.
    pub newest_stamp: u64,
    pub tracks: Vec<TrackSummary>,
    /// This and the next three are copies from the title's [`TitleMetadata`](super::TitleMetadata).
    pub segment_ms: Option<u32>,
    pub manifests: Vec<FilePath>,
    pub warnings: Vec<String>,
    pub recipe: Option<String>,
    /// How long the title's recording plays, or else the title as it was added.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration_ms: Option<u64>,
    /// [`POSTER`] and [`THUMBNAILS`], if the title has them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub poster: Option<FilePath>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub thumbnails: Option<FilePath>,
    /// For each set of backends, the size of the distinct pieces that exactly that set holds.
    pub(super) bytes_by_holders: Vec<(BackendSet, u64)>,
    /// The size of what its recording has, and its files do not.
    #[serde(skip_serializing_if = "is_zero")]
    pub recorded_bytes: u64,
    /// The size of the title's parity pieces.
    #[serde(skip_serializing_if = "is_zero")]
    pub parity_bytes: u64,
    /// In a title with rows, each different way in which the pieces of its files are protected.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(super) redundancy: Vec<Redundancy>,
}

/// Which segments a track has.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrackSummary {
    pub id: String,
    pub first: u64,
    pub count: usize,
}

/// A title's summary, once it has been computed. All values compare as equal, so that the cache has
/// no effect on whether two titles are equal.
#[derive(Clone, Debug, Default)]
pub struct CachedSummary(pub OnceLock<Arc<Summary>>);

impl Summary {
    /// The bytes of the title that these backends hold, counting every copy.
    pub fn stored_on(&self, backends: BackendSet) -> u64 {
        let mut total: u64 = 0;
        for &(holders, bytes) in &self.bytes_by_holders {
            let copies = (holders & backends).len() as u64;
            total = total.saturating_add(copies.saturating_mul(bytes));
        }
        total
    }

    /// The fewest copies that any piece has on these backends, or `None` if there is no piece. A
    /// piece in a row counts as having the copies that would make it as safe.
    pub(super) fn fewest_copies(&self, backends: BackendSet) -> Option<usize> {
        if self.redundancy.is_empty() {
            self.bytes_by_holders.iter().map(|&(holders, _)| (holders & backends).len()).min()
        } else {
            self.redundancy.iter().map(|redundancy| redundancy.copies_on(backends)).min()
        }
    }
}

fn is_zero(number: &u64) -> bool {
    *number == 0
}

/// The different ways in which `pieces` are protected. Each piece comes with all the ways that apply
/// to it, and counts under the best.
pub fn best_redundancy(pieces: impl Iterator<Item = Vec<Redundancy>>) -> Vec<Redundancy> {
    let every_backend = BackendSet::below(BackendSet::CAPACITY);
    // A title has few different ways, however many pieces it has.
    let mut copies: HashMap<Redundancy, usize> = HashMap::new();
    let mut seen = HashSet::new();
    let mut distinct = Vec::new();
    for ways in pieces {
        let best = ways.into_iter().max_by_key(|way| {
            *copies.entry(way.clone()).or_insert_with(|| way.copies_on(every_backend))
        });
        distinct.extend(best.filter(|best| seen.insert(best.clone())));
    }
    distinct
}

/// Adds up the lengths of pieces by their holders. The result is sorted, so that it is always stored
/// in the same way.
pub fn bytes_by_holders(pieces: impl Iterator<Item = (BackendSet, u32)>) -> Vec<(BackendSet, u64)> {
    let mut totals: HashMap<BackendSet, u64> = HashMap::new();
    for (holders, len) in pieces {
        *totals.entry(holders).or_default() += u64::from(len);
    }
    let mut totals = Vec::from_iter(totals);
    totals.sort_by(|(left, _), (right, _)| left.iter().cmp(right.iter()));
    totals
}

impl PartialEq for CachedSummary {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
