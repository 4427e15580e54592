//! The lower bound on the storage of a batch code.

use super::Params;
use super::subsets::choose;

/// The fewest copies with which `n` segments fit the [`SlotBudget`], or `None` on overflow.
///
/// Where Theorem 6 or 7 applies, this is its formula.
pub(super) fn lower_bound(params: Params, m: usize, n: u64) -> Option<u64> {
    let budget = SlotBudget::new(params, m)?;
    let (copies, with_one_fewer) = budget.fewest_copies(n);
    (u128::from(n) * copies as u128 - with_one_fewer).try_into().ok()
}

/// The places in all the top sets together. A segment takes one in each top set that
/// contains its holders.
#[derive(Clone, Copy)]
pub(super) struct SlotBudget {
    pub(super) total: u128,
    pub(super) m: usize,
    pub(super) r: usize,
    pub(super) set_size: usize,
}

impl SlotBudget {
    /// `None` if there are too many places to count, which takes over 110 backends.
    pub(super) fn new(params: Params, m: usize) -> Option<Self> {
        let set_size = params.min_backends() - 1;
        let total = choose(m, set_size).checked_mul((params.t() * (params.width() - 1)) as u128)?;
        Some(Self { total, m, r: params.r(), set_size })
    }

    /// The cheapest way for `n` segments to fit: the copies of each, and how many segments
    /// can do with one fewer. The cost is convex in the copies, so no wider mix is cheaper.
    pub(super) fn fewest_copies(&self, n: u64) -> (usize, u128) {
        let n = u128::from(n);
        let spare = |copies| self.total.checked_sub(self.slots_per_segment(copies).checked_mul(n)?);
        let (copies, spare) = (self.r + 1..=self.set_size)
            .find_map(|copies| Some((copies, spare(copies)?)))
            .unwrap_or((self.set_size + 1, self.total));
        if copies == self.r + 1 {
            return (copies, 0);
        }
        (copies, spare / (self.slots_per_segment(copies - 1) - self.slots_per_segment(copies)))
    }

    /// The places that a segment with so many copies takes.
    pub(super) fn slots_per_segment(&self, copies: usize) -> u128 {
        choose(self.m - copies, self.m - self.set_size)
    }
}
