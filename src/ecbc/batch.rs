//! The batch layout: any k segments in one round, in as few copies as we can find.
//!
//! With h = ⌈k/t⌉, Theorem 5 allows at most t(d − r) segments to lie wholly within any d
//! backends, for d below h + r. A segment with h + r copies is never in the way. So a code
//! is a *head* of segments that get by with fewer, and then a tail that all have h + r.

use super::bound::SlotBudget;
use super::{BackendSet, Params, packing, subsets};

#[derive(Clone, Debug)]
pub(super) struct BatchCode {
    params: Params,
    m: usize,
    prefix: Prefix,
}

#[derive(Clone, Debug)]
enum Prefix {
    /// Theorem 6: t segments on each arc of r + 1 backends. It is a code for any m.
    Arcs,
    /// Theorem 7: t(h − 1) segments on each set of h + r − 1 backends.
    Subsets,
    /// Found by search, for lengths between the two.
    Packed(Vec<BackendSet>),
}

impl BatchCode {
    pub(super) fn new(params: Params, m: usize, n: Option<u64>) -> Self {
        let code = |prefix| Self { params, m, prefix };
        let arcs = code(Prefix::Arcs);
        // Arcs are optimal in these cases, and no head saves much on an endless track.
        let arcs_suffice =
            |n| m == params.min_backends() || params.width() == 1 || n <= arcs.prefix_len();
        let Some(n) = n.filter(|&n| !arcs_suffice(n)) else {
            return arcs;
        };
        let subsets = code(Prefix::Subsets);
        if n >= subsets.prefix_len() {
            return subsets;
        }
        let packed = code(Prefix::Packed(packing::pack(params, m, n)));
        let better = |a: Self, b: Self| if b.copies_saved(n) > a.copies_saved(n) { b } else { a };
        better(better(arcs, subsets), packed)
    }

    pub(super) fn holders(&self, segment: u64) -> BackendSet {
        let Self { params, m, .. } = *self;
        if segment >= self.prefix_len() {
            return BackendSet::arc(segment, params.min_backends(), m);
        }
        match &self.prefix {
            Prefix::Arcs => BackendSet::arc(segment / params.t() as u64, params.r() + 1, m),
            Prefix::Subsets => subsets::nth_subset(m, params.min_backends() - 1, segment),
            Prefix::Packed(prefix) => prefix[segment as usize],
        }
    }

    fn prefix_len(&self) -> u64 {
        match &self.prefix {
            Prefix::Arcs => (self.params.t() * self.m) as u64,
            Prefix::Subsets => SlotBudget::new(self.params, self.m)
                .and_then(|budget| budget.total.try_into().ok())
                .unwrap_or(u64::MAX),
            Prefix::Packed(prefix) => prefix.len() as u64,
        }
    }

    /// The copies that the head saves on `n` segments, against h + r for each.
    fn copies_saved(&self, n: u64) -> u64 {
        let len = self.prefix_len().min(n);
        match &self.prefix {
            Prefix::Arcs => len * (self.params.width() as u64 - 1),
            Prefix::Subsets => len,
            Prefix::Packed(prefix) => {
                prefix.iter().map(|set| (self.params.min_backends() - set.len()) as u64).sum()
            }
        }
    }
}
