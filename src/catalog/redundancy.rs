//! How many failures a piece survives, whether copies or parity protect it.

use serde::{Deserialize, Serialize};

use crate::ecbc::BackendSet;
use crate::ecbc::rows::shards_without_own_backend;

/// The ways to get a piece: any `needed` of these shards give it. A plain piece is its only shard.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Redundancy {
    pub needed: usize,
    /// The holders of each shard.
    pub holders: Vec<BackendSet>,
}

impl Redundancy {
    pub fn of_copies(holders: BackendSet) -> Self {
        Self { needed: 1, holders: vec![holders] }
    }

    /// The number of plain copies that would survive as many failures among `backends`.
    pub fn copies_on(&self, backends: BackendSet) -> usize {
        let holders = Vec::from_iter(self.holders.iter().map(|&holders| holders & backends));
        if let [only] = holders[..] {
            return only.len();
        }
        let independent_shards = holders.len() - shards_without_own_backend(&holders).len();
        (independent_shards + 1).saturating_sub(self.needed)
    }
}

#[test]
fn shards_that_share_a_backend_count_once() {
    let copies = |holders: [&[usize]; 4], backends| {
        let holders = holders.iter().map(|ids| ids.iter().copied().collect()).collect();
        Redundancy { needed: 2, holders }.copies_on(BackendSet::below(backends))
    };
    let apart: [&[usize]; 4] = [&[0], &[1], &[2], &[3]];
    assert_eq!([4, 3, 2, 1, 0].map(|backends| copies(apart, backends)), [3, 2, 1, 0, 0]);
    assert_eq!(copies([&[0], &[0], &[2], &[3]], 4), 2);
    assert_eq!(copies([&[0, 1], &[0], &[2], &[3]], 4), 3);
}
