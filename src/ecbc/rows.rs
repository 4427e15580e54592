//! Where the parity layout keeps each row, and which of a row's shards a rebuild reads.
//!
//! With w = ⌈k/t⌉, row j is the segments jw to jw + w − 1. Its *shards* are those segments and r parity
//! pieces, each on a different backend. So a batch reads at most one shard of a row from any backend.

use super::{BackendSet, Params, matching};

/// The rows of a parity layout on `m` backends.
#[derive(Clone, Copy, Debug)]
pub(super) struct RowGeometry {
    pub params: Params,
    pub m: usize,
}

impl RowGeometry {
    /// Whether the parity moves from row to row. With the fewest backends, it stays on the last r.
    pub fn rotates(self) -> bool {
        self.m > self.params.min_backends()
    }

    /// The number of backends that segments take in turn.
    pub fn stripe_count(self) -> usize {
        if self.rotates() { self.m } else { self.params.width() }
    }

    /// The backend of each parity piece of the row that `segment` is in.
    pub fn parity(self, segment: u64) -> impl Iterator<Item = usize> {
        let width = self.params.width();
        let row_start = segment - segment % width as u64;
        let first_stripe = (row_start % self.stripe_count() as u64) as usize;
        (0..self.params.r()).map(move |index| (first_stripe + width + index) % self.m)
    }

    /// The backends with a plain copy of `segment`, in a track of `n` segments or an endless one.
    pub fn holders(self, segment: u64, n: Option<u64>) -> BackendSet {
        let width = self.params.width() as u64;
        let stripe = BackendSet::arc(segment, 1, self.stripe_count());
        // The parity of a single segment would take as much room as copies of it.
        let has_parity = width > 1 && n.is_none_or(|n| segment < n - n % width);
        if has_parity { stripe } else { stripe | self.parity(segment).collect() }
    }
}

/// The shards that are left over when as many as possible are each given a holder of their own.
///
/// A failed backend costs such a pairing at most one shard. So a row with r parity shards, of which u
/// are left over, survives r − u failures.
pub fn shards_without_own_backend(holders: &[BackendSet]) -> Vec<usize> {
    matching::left_over(holders, 1)
}

/// A shard that a rebuild might read.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// Its holders that are up.
    pub holders: BackendSet,
    /// Whether the batch reads it in any case.
    pub is_read: bool,
}

/// Chooses `needed` of a row's `shards`, or returns `None` if too few can be read.
///
/// Those that are read anyway come first, so the fewest reads are added. The rest are those with the
/// least loaded holders, and on a tie segments go before parity, as a viewer may want them next.
pub fn choose_sources(
    shards: &[Candidate],
    needed: usize,
    load_of: impl Fn(usize) -> usize,
) -> Option<Vec<usize>> {
    let mut readable = Vec::from_iter(0..shards.len());
    readable.retain(|&shard| !shards[shard].holders.is_empty());
    readable.sort_by_key(|&shard| {
        let Candidate { holders, is_read } = shards[shard];
        (!is_read, holders.iter().map(&load_of).min())
    });
    readable.get(..needed).map(Vec::from)
}
