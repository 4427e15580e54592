//! The lower bound on the storage of a batch code.
//!
//! Let h = ⌈k/t⌉. A segment is *confined* to a set of backends if all its holders are in the
//! set. Theorem 5 allows at most t(d − r) segments to be confined to any d backends, for d
//! below h + r. Averaged over all the sets of one size, that limit is tightest for the largest
//! size, h + r − 1. So we give each set of that size t(h − 1) *slots*, and a segment uses one
//! slot in every such set that it is confined to. The fewer copies a segment has, the more slots
//! it uses.

use super::Params;
use super::subsets::choose;

/// The fewest copies in all with which `n` segments fit the [`SlotBudget`], or `None` if the
/// count overflows.
///
/// Where Theorem 6 or 7 applies, this equals the theorem's formula.
pub(super) fn lower_bound(params: Params, m: usize, n: u64) -> Option<u64> {
    let fewest = SlotBudget::new(params, m)?.fewest_copies(n);
    let storage = u128::from(n) * fewest.per_segment as u128 - fewest.segments_with_one_fewer;
    storage.try_into().ok()
}

/// The slots of all the sets of h + r − 1 backends, added together.
#[derive(Clone, Copy)]
pub(super) struct SlotBudget {
    /// The number of slots.
    pub(super) total: u128,
    /// The size of the sets that have slots: h + r − 1.
    pub(super) set_size: usize,
    m: usize,
    r: usize,
}

/// The copy counts of a track in which no two segments differ by more than one copy.
pub(super) struct CopyCounts {
    /// The larger of the two counts.
    pub(super) per_segment: usize,
    /// How many segments have one copy fewer than `per_segment`.
    pub(super) segments_with_one_fewer: u128,
}

impl SlotBudget {
    /// Returns `None` if the number of slots overflows, which takes over 110 backends.
    pub(super) fn new(params: Params, m: usize) -> Option<Self> {
        let set_size = params.min_backends() - 1;
        let slots_per_set = params.t() * (params.width() - 1);
        let total = choose(m, set_size).checked_mul(slots_per_set as u128)?;
        Some(Self { total, set_size, m, r: params.r() })
    }

    /// The smallest copy counts with which `n` segments fit the budget.
    ///
    /// The slots that a segment uses are a convex function of its copies, so mixing counts that
    /// differ by more than one never saves storage.
    pub(super) fn fewest_copies(&self, n: u64) -> CopyCounts {
        // Find the fewest copies that fit if every segment has the same number. The loop ends
        // at h + r copies at the latest, because such a segment uses no slots.
        let mut copies = self.r + 1;
        let spare_slots = loop {
            match self.spare_slots(n, copies) {
                Some(spare_slots) => break spare_slots,
                None => copies += 1,
            }
        };

        // A segment with fewer than r + 1 copies would not survive r failures.
        if copies == self.r + 1 {
            return CopyCounts { per_segment: copies, segments_with_one_fewer: 0 };
        }

        // Spend the spare slots on taking one copy away from as many segments as possible.
        let extra_slots = self.slots_per_segment(copies - 1) - self.slots_per_segment(copies);
        CopyCounts { per_segment: copies, segments_with_one_fewer: spare_slots / extra_slots }
    }

    /// The slots that a segment with this many `copies` uses: one for each set of h + r − 1
    /// backends that includes all its holders.
    pub(super) fn slots_per_segment(&self, copies: usize) -> u128 {
        choose(self.m - copies, self.m - self.set_size)
    }

    /// The slots left over by `n` segments with `copies` each, or `None` if they do not fit.
    fn spare_slots(&self, n: u64, copies: usize) -> Option<u128> {
        let used = self.slots_per_segment(copies).checked_mul(u128::from(n))?;
        self.total.checked_sub(used)
    }
}
