//! The batch layout, which serves any k segments in one round with as few copies as we can find.
//!
//! Let h = ⌈k/t⌉. Theorem 5 allows at most t(d − r) segments to have all their holders within
//! any d backends, for d below h + r. A segment with h + r copies counts against none of those
//! limits. So a track starts with a *prefix* of segments that have fewer copies, as long as the
//! limits allow, and every later segment has h + r copies.

use super::bound::SlotBudget;
use super::subsets::nth_subset;
use super::{BackendSet, Params, packing};

/// The holders of each segment of one track in the batch layout.
#[derive(Clone, Debug)]
pub(super) struct BatchCode {
    params: Params,
    m: usize,
    prefix: Prefix,
}

/// How the first segments of a track, those with fewer than h + r copies, are placed.
#[derive(Clone, Debug)]
enum Prefix {
    /// Theorem 6: t segments on each [arc](BackendSet::arc) of r + 1 backends. This is a valid
    /// code for any m.
    Arcs,
    /// Theorem 7: t(h − 1) segments on each set of h + r − 1 backends.
    Subsets,
    /// The holders that a search found, for a track whose length neither theorem covers.
    Packed(Vec<BackendSet>),
}

impl BatchCode {
    /// The smallest code that we know for a track of `n` segments, or for a growing one (`None`).
    pub(super) fn new(params: Params, m: usize, n: Option<u64>) -> Self {
        let arcs = Self { params, m, prefix: Prefix::Arcs };
        let Some(n) = n else {
            // No prefix saves much on a track without an end.
            return arcs;
        };
        let arcs_are_optimal =
            m == params.min_backends() || params.width() == 1 || n <= arcs.prefix_len();
        if arcs_are_optimal {
            return arcs;
        }

        let subsets = Self { params, m, prefix: Prefix::Subsets };
        let subsets_are_optimal = n >= subsets.prefix_len();
        if subsets_are_optimal {
            return subsets;
        }

        let packed = Self { params, m, prefix: Prefix::Packed(packing::pack(params, m, n)) };
        let mut best = arcs;
        for code in [subsets, packed] {
            if code.copies_saved(n) > best.copies_saved(n) {
                best = code;
            }
        }
        best
    }

    /// The backends that should hold `segment`.
    pub(super) fn holders(&self, segment: u64) -> BackendSet {
        let Self { params, m, .. } = *self;
        if segment >= self.prefix_len() {
            return BackendSet::arc(segment, params.min_backends(), m);
        }
        match &self.prefix {
            Prefix::Arcs => BackendSet::arc(segment / params.t() as u64, params.r() + 1, m),
            Prefix::Subsets => nth_subset(m, params.min_backends() - 1, segment),
            Prefix::Packed(holders) => holders[segment as usize],
        }
    }

    /// How many segments the prefix can take. A length that overflows counts as `u64::MAX`.
    fn prefix_len(&self) -> u64 {
        match &self.prefix {
            Prefix::Arcs => (self.params.t() * self.m) as u64,
            // Each of these segments uses exactly one slot.
            Prefix::Subsets => match SlotBudget::new(self.params, self.m) {
                Some(budget) => u64::try_from(budget.total).unwrap_or(u64::MAX),
                None => u64::MAX,
            },
            Prefix::Packed(holders) => holders.len() as u64,
        }
    }

    /// How many fewer copies a track of `n` segments takes than it would with h + r of each.
    fn copies_saved(&self, n: u64) -> u64 {
        let segments_in_prefix = self.prefix_len().min(n);
        match &self.prefix {
            Prefix::Arcs => segments_in_prefix * (self.params.width() as u64 - 1),
            Prefix::Subsets => segments_in_prefix,
            Prefix::Packed(holders) => {
                let most_copies = self.params.min_backends();
                holders.iter().map(|set| (most_copies - set.len()) as u64).sum()
            }
        }
    }
}
