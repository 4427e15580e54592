//! Totals over a title, which are computed on first use.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};

use crate::ecbc::BackendSet;

/// A title's sizes.
#[derive(Debug, Default)]
pub struct Summary {
    /// The sum of its files' sizes.
    pub bytes: u64,
    pub live: bool,
    /// For each set of holders, the bytes that just those hold.
    pub(super) bytes_by_holders: HashMap<BackendSet, u64>,
}

/// A summary that may have been worked out already, which makes no difference to its title.
#[derive(Clone, Debug, Default)]
pub struct CachedSummary(pub OnceLock<Arc<Summary>>);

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
