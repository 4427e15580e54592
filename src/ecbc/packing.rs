//! A greedy search for small batch codes, for track lengths that no theorem covers.
//!
//! The search starts at the fewest copies that the lower bound allows, places as many segments
//! as it can, and goes on with one copy more. `bound.rs` explains h, *slot* and *confined*.

use std::collections::HashMap;

use super::bound::SlotBudget;
use super::subsets::{choose, nth_subset};
use super::{BackendSet, Params};

/// The most sets of backends that one search visits. A search runs whenever a track is placed
/// in the batch layout, so it has to be short.
const MAX_STEPS: usize = 1 << 21;
/// The most sets of one size that are tried as a segment's holders.
const MAX_CANDIDATES: u128 = 1 << 14;

/// Finds holders with fewer than h + r copies for as many of `n` segments as it can.
pub(super) fn pack(params: Params, m: usize, n: u64) -> Vec<BackendSet> {
    let Some(budget) = SlotBudget::new(params, m) else {
        return Vec::new();
    };
    let counts = budget.fewest_copies(n);
    let fewest_copies = if counts.segments_with_one_fewer > 0 {
        counts.per_segment - 1
    } else {
        counts.per_segment
    };

    let mut packer = Packer {
        params,
        m,
        n,
        budget,
        free_slots: budget.total,
        placed: Vec::new(),
        confined: HashMap::new(),
        steps: 0,
    };
    for copies in fewest_copies..=budget.set_size {
        if packer.is_within_step_limit(copies) {
            packer.place_all_with(copies);
        }
    }
    packer.placed
}

/// The state of one search.
struct Packer {
    params: Params,
    m: usize,
    n: u64,
    budget: SlotBudget,
    /// The slots of the budget that no segment uses yet.
    free_slots: u128,
    /// The holders of each segment placed so far.
    placed: Vec<BackendSet>,
    /// How many segments are confined to each set of up to h + r − 1 backends.
    confined: HashMap<BackendSet, usize>,
    /// The sets visited so far, which [`MAX_STEPS`] limits.
    steps: usize,
}

impl Packer {
    /// Whether the whole track could be placed with this many `copies` within [`MAX_STEPS`].
    fn is_within_step_limit(&self, copies: usize) -> bool {
        /// Placing a segment visits each superset of its holders twice, to check and to count.
        /// As many visits again are allowed for candidates that do not fit.
        const VISITS_PER_SUPERSET: u128 = 4;

        let max_added = self.budget.set_size - copies;
        let supersets: u128 = (0..=max_added).map(|added| choose(self.m - copies, added)).sum();
        let steps = supersets.saturating_mul(u128::from(self.n) * VISITS_PER_SUPERSET);
        steps <= MAX_STEPS as u128
    }

    /// Places segments with this many `copies` for as long as they fit.
    fn place_all_with(&mut self, copies: usize) {
        if !self.should_continue() {
            return;
        }

        // A set can hold several segments, so a candidate stays until it fails to take one.
        let mut candidates = candidate_holders(self.m, copies);
        while !candidates.is_empty() {
            candidates.retain(|&holders| self.try_place(holders));
        }
    }

    /// Whether there are segments left to place, and steps left to place them with.
    fn should_continue(&self) -> bool {
        (self.placed.len() as u64) < self.n && self.steps < MAX_STEPS
    }

    /// Puts the next segment on `holders` if it fits there, and returns whether it did.
    fn try_place(&mut self, holders: BackendSet) -> bool {
        let fits = self.should_continue()
            && self.leaves_slots_for_the_rest(holders.len())
            && self.satisfies_theorem_5(holders);
        if fits {
            self.place(holders);
        }
        fits
    }

    /// Whether, after one more segment with this many `copies`, the remaining segments still fit
    /// the budget with one copy more each. Without this check the first segments would use up
    /// the slots, and all the others would need h + r copies.
    fn leaves_slots_for_the_rest(&self, copies: usize) -> bool {
        if copies == self.budget.set_size {
            // One copy more is h + r, and such segments use no slots.
            return true;
        }
        let remaining = u128::from(self.n - self.placed.len() as u64).saturating_sub(1);
        let slots_for_next = self.budget.slots_per_segment(copies);
        let slots_for_rest = remaining.saturating_mul(self.budget.slots_per_segment(copies + 1));
        slots_for_next.saturating_add(slots_for_rest) <= self.free_slots
    }

    /// Whether every set that includes `holders` may have one more segment confined to it.
    fn satisfies_theorem_5(&mut self, holders: BackendSet) -> bool {
        let others = BackendSet::below(self.m) - holders;
        let max_added = self.budget.set_size - holders.len();
        visit_supersets(holders, others, max_added, &mut |set| {
            self.steps += 1;
            let limit = self.params.t() * (set.len() - self.params.r());
            self.confined.get(&set).is_none_or(|&count| count < limit)
        })
    }

    /// Records the next segment as held by `holders`.
    fn place(&mut self, holders: BackendSet) {
        self.placed.push(holders);
        self.free_slots -= self.budget.slots_per_segment(holders.len());

        let others = BackendSet::below(self.m) - holders;
        let max_added = self.budget.set_size - holders.len();
        visit_supersets(holders, others, max_added, &mut |set| {
            self.steps += 1;
            *self.confined.entry(set).or_default() += 1;
            true
        });
    }
}

/// The sets of `copies` backends to try as holders, in the order to try them.
fn candidate_holders(m: usize, copies: usize) -> Vec<BackendSet> {
    let count = choose(m, copies).min(MAX_CANDIDATES) as u64;
    let mut candidates = Vec::from_iter((0..count).map(|i| nth_subset(m, copies, i)));

    // Group the sets by the sum of their backend numbers modulo m. Two sets of one group differ
    // in more than one backend, so they seldom compete for a superset. Graham and Sloane build
    // constant-weight codes this way.
    candidates.sort_by_cached_key(|set| set.iter().sum::<usize>() % m);
    candidates
}

/// Calls `visit` on `set`, and on every set made by adding up to `max_added` of `others` to it.
/// As soon as `visit` returns false, this stops and returns false.
fn visit_supersets(
    set: BackendSet,
    others: BackendSet,
    max_added: usize,
    visit: &mut impl FnMut(BackendSet) -> bool,
) -> bool {
    if !visit(set) {
        return false;
    }
    if max_added == 0 {
        return true;
    }

    for backend in others {
        // Backends are added in descending order, so that each superset is visited only once.
        let lower_others = others & BackendSet::below(backend);
        if !visit_supersets(set | BackendSet::of(backend), lower_others, max_added - 1, visit) {
            return false;
        }
    }
    true
}
