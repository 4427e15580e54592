//! The batch layout: any k segments in one round, in as few copies as we can find.
//!
//! With h = ⌈k/t⌉, Theorem 5 allows at most t(d − r) segments to lie wholly within any d
//! backends, for d below h + r. A segment with h + r copies is never in the way. So a code
//! is a *head* of segments that get by with fewer, and then a tail that all have h + r.

use super::bound::Room;
use super::{BackendSet, Params, packing, subsets};

#[derive(Clone, Debug)]
pub(super) struct Code {
    params: Params,
    m: usize,
    head: Head,
}

#[derive(Clone, Debug)]
enum Head {
    /// Theorem 6: t segments on each arc of r + 1 backends. It is a code for any m.
    Arcs,
    /// Theorem 7: t(h − 1) segments on each set of h + r − 1 backends.
    Subsets,
    /// Found by search, for lengths between the two.
    Packed(Vec<BackendSet>),
}

impl Code {
    pub(super) fn new(params: Params, m: usize, n: Option<u64>) -> Self {
        let code = |head| Self { params, m, head };
        let arcs = code(Head::Arcs);
        // Arcs are optimal in these cases, and no head saves much on an endless track.
        let arcs_suffice =
            |n| m == params.min_backends() || params.width() == 1 || n <= arcs.head_len();
        let Some(n) = n.filter(|&n| !arcs_suffice(n)) else {
            return arcs;
        };
        let subsets = code(Head::Subsets);
        if n >= subsets.head_len() {
            return subsets;
        }
        let packed = code(Head::Packed(packing::pack(params, m, n)));
        let better = |a: Self, b: Self| if b.saving(n) > a.saving(n) { b } else { a };
        better(better(arcs, subsets), packed)
    }

    pub(super) fn holders(&self, segment: u64) -> BackendSet {
        let Self { params, m, .. } = *self;
        if segment >= self.head_len() {
            return BackendSet::arc(segment, params.min_backends(), m);
        }
        match &self.head {
            Head::Arcs => BackendSet::arc(segment / params.t() as u64, params.r() + 1, m),
            Head::Subsets => subsets::nth(m, params.min_backends() - 1, segment),
            Head::Packed(head) => head[segment as usize],
        }
    }

    fn head_len(&self) -> u64 {
        match &self.head {
            Head::Arcs => (self.params.t() * self.m) as u64,
            Head::Subsets => Room::new(self.params, self.m)
                .and_then(|room| room.total.try_into().ok())
                .unwrap_or(u64::MAX),
            Head::Packed(head) => head.len() as u64,
        }
    }

    /// The copies that the head saves on `n` segments, against h + r for each.
    fn saving(&self, n: u64) -> u64 {
        let len = self.head_len().min(n);
        match &self.head {
            Head::Arcs => len * (self.params.width() as u64 - 1),
            Head::Subsets => len,
            Head::Packed(head) => {
                head.iter().map(|set| (self.params.min_backends() - set.len()) as u64).sum()
            }
        }
    }
}
