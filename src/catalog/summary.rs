//! Totals over a title, worked out when first asked for.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use super::{Hash, Title};
use crate::ecbc::BackendSet;

/// A title's sizes.
#[derive(Debug, Default)]
pub struct Summary {
    /// The sum of its files' sizes.
    pub bytes: u64,
    pub live: bool,
    /// For each set of holders, the bytes that just those hold.
    bytes_by_holders: HashMap<BackendSet, u64>,
}

/// A summary that may have been worked out already, which makes no difference to its title.
#[derive(Clone, Debug, Default)]
pub struct CachedSummary(OnceLock<Arc<Summary>>);

impl Title {
    pub fn summary(&self) -> &Summary {
        self.summary.0.get_or_init(|| {
            let mut summary = Summary::default();
            for file in self.files.values() {
                summary.bytes += file.size();
                summary.live |= file.live_ms.is_some();
            }
            for (holders, len) in self.objects().into_values() {
                *summary.bytes_by_holders.entry(holders).or_default() += u64::from(len);
            }
            Arc::new(summary)
        })
    }

    /// The distinct pieces, with all their holders and their length.
    pub fn objects(&self) -> HashMap<Hash, (BackendSet, u32)> {
        let mut objects = HashMap::with_capacity(self.files.len());
        for (_, piece) in self.pieces() {
            objects.entry(piece.hash).or_insert((BackendSet::EMPTY, piece.len)).0 |= piece.holders;
        }
        objects
    }
}

impl Summary {
    /// The bytes that these backends hold, copies included.
    pub fn stored_on(&self, backends: BackendSet) -> u64 {
        self.bytes_by_holders
            .iter()
            .map(|(&holders, bytes)| (holders & backends).len() as u64 * bytes)
            .sum()
    }

    /// The fewest copies that any piece has on these backends.
    pub fn fewest_copies(&self, backends: BackendSet) -> Option<usize> {
        self.bytes_by_holders.keys().map(|&holders| (holders & backends).len()).min()
    }
}

impl PartialEq for CachedSummary {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
