//! Totals over a title, which are computed on first use.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use crate::ecbc::BackendSet;

/// How large a title is, and how its bytes are spread over the backends.
#[derive(Debug, Default)]
pub struct Summary {
    /// The sum of the sizes of the title's files.
    pub bytes: u64,
    /// A hash of the paths and the contents of its files.
    pub digest: [u8; 16],
    /// Whether the title has a live manifest.
    pub live: bool,
    /// For each set of backends, the size of the distinct pieces that exactly that set holds.
    pub(super) bytes_by_holders: HashMap<BackendSet, u64>,
}

/// A title's summary, once it has been computed. All values compare as equal, so that the cache has
/// no effect on whether two titles are equal.
#[derive(Clone, Debug, Default)]
pub struct CachedSummary(pub OnceLock<Arc<Summary>>);

impl Summary {
    /// The bytes of the title that these backends hold, counting every copy.
    pub fn stored_on(&self, backends: BackendSet) -> u64 {
        let mut total = 0;
        for (&holders, bytes) in &self.bytes_by_holders {
            let copies = (holders & backends).len() as u64;
            total += copies * bytes;
        }
        total
    }

    /// The fewest copies that any piece has on these backends, or `None` if there are no pieces.
    pub fn fewest_copies(&self, backends: BackendSet) -> Option<usize> {
        self.bytes_by_holders.keys().map(|&holders| (holders & backends).len()).min()
    }
}

impl PartialEq for CachedSummary {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}
