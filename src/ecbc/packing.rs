//! A greedy search for small batch codes, at lengths that no theorem covers.
//!
//! A *top set* is any h + r − 1 backends, where h = ⌈k/t⌉: the largest set that Theorem 5
//! limits, to t(h − 1) segments. Averaged over all the sets of a size, that limit is the
//! tightest, so it gives the lower bound and steers the search.

use std::collections::HashMap;

use super::bound::SlotBudget;
use super::subsets::{choose, nth_subset};
use super::{BackendSet, Params};

/// The most sets that a search looks at. Every batch track pays for one when it is placed.
const MAX_STEPS: usize = 1 << 21;
/// The most sets of one size that are tried as holders.
const MAX_CANDIDATES: u128 = 1 << 14;

/// Holders with fewer than h + r copies for as many of `n` segments as it finds room for.
pub(super) fn pack(params: Params, m: usize, n: u64) -> Vec<BackendSet> {
    let Some(budget) = SlotBudget::new(params, m) else {
        return Vec::new();
    };
    // Placing a segment visits its supersets twice. Half the steps are left for misses.
    let affordable = |&copies: &usize| {
        let supersets: u128 =
            (0..=budget.set_size - copies).map(|more| choose(m - copies, more)).sum();
        supersets.saturating_mul(u128::from(n) * 4) <= MAX_STEPS as u128
    };
    let (copies, with_one_fewer) = budget.fewest_copies(n);
    let fewest = copies - usize::from(with_one_fewer > 0);

    let mut packing = Packer {
        params,
        budget,
        free_slots: budget.total,
        n,
        prefix: Vec::new(),
        confined: HashMap::new(),
        steps: 0,
    };
    for copies in (fewest..=budget.set_size).filter(affordable) {
        packing.place_all_with(copies);
    }
    packing.prefix
}

struct Packer {
    params: Params,
    budget: SlotBudget,
    free_slots: u128,
    n: u64,
    prefix: Vec<BackendSet>,
    /// How many segments lie wholly within each set, up to the top sets.
    confined: HashMap<BackendSet, usize>,
    steps: usize,
}

impl Packer {
    /// Places segments with so many `copies` for as long as they fit, and leave room for the
    /// rest to have just one more. Taking every fit would crowd the rest out to h + r.
    fn place_all_with(&mut self, copies: usize) {
        let SlotBudget { m, set_size, .. } = self.budget;
        let (slots_per_segment, next_cost) =
            (self.budget.slots_per_segment(copies), self.budget.slots_per_segment(copies + 1));

        // Two sets with the same sum modulo m differ by more than one swap, so they seldom
        // compete for a superset. Graham and Sloane build constant-weight codes this way.
        let count = choose(m, copies).min(MAX_CANDIDATES) as u64;
        let mut candidates = Vec::new();
        if self.should_continue() {
            candidates.extend((0..count).map(|i| nth_subset(m, copies, i)));
            candidates.sort_by_cached_key(|set| set.iter().sum::<usize>() % m);
        }
        while !candidates.is_empty() {
            candidates.retain(|&set| {
                let rest = u128::from(self.n - self.prefix.len() as u64).saturating_sub(1);
                let leaves_room = copies == set_size
                    || slots_per_segment.saturating_add(rest.saturating_mul(next_cost))
                        <= self.free_slots;
                let placed = self.should_continue() && leaves_room && self.place(set);
                if placed {
                    self.free_slots -= slots_per_segment;
                }
                placed
            });
        }
    }

    fn should_continue(&self) -> bool {
        (self.prefix.len() as u64) < self.n && self.steps < MAX_STEPS
    }

    /// Puts the next segment on `holders`, unless that would break Theorem 5.
    fn place(&mut self, holders: BackendSet) -> bool {
        let SlotBudget { m, r, set_size, .. } = self.budget;
        let (others, more) = (BackendSet::below(m) - holders, set_size - holders.len());
        let fits = all_supersets(holders, others, more, &mut |set| {
            self.steps += 1;
            self.confined.get(&set).is_none_or(|&count| count < self.params.t() * (set.len() - r))
        });
        if fits {
            self.prefix.push(holders);
            all_supersets(holders, others, more, &mut |set| {
                self.steps += 1;
                *self.confined.entry(set).or_default() += 1;
                true
            });
        }
        fits
    }
}

/// Whether `test` passes for `set` with every choice of up to `more` of `others` added.
fn all_supersets(
    set: BackendSet,
    others: BackendSet,
    more: usize,
    test: &mut impl FnMut(BackendSet) -> bool,
) -> bool {
    let with = |backend| (set | BackendSet::of(backend), others & BackendSet::below(backend));
    test(set)
        && (more == 0
            || others
                .iter()
                .map(with)
                .all(|(set, others)| all_supersets(set, others, more - 1, test)))
}
