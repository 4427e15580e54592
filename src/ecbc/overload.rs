//! Searches a placement for an overloaded set of backends.
//!
//! With r of them down, d backends can serve t(d − r) reads in a round. The set is *overloaded*
//! if one batch can ask for more reads than that from segments which have no holder outside the
//! set. A batch has at most k reads, so only a set of fewer than ⌈k/t⌉ + r backends can be
//! overloaded. This file calls such a set *small*.

use std::collections::{HashMap, HashSet};
use std::iter::repeat_n;
use std::ops::Range;

use super::{BackendSet, Params, one_round};

/// The work after which a search gives up. A step takes a few nanoseconds.
const MAX_STEPS: usize = 1 << 30;
/// How many steps are charged for one hash lookup, or for one item of a matching.
const STEPS_PER_LOOKUP: usize = 16;
/// The most sets of backends that a search keeps in memory.
const MAX_SETS: usize = 1 << 22;

/// [`verify`](super::verify()) reached its limit of work or memory before it had an answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the search is too large to finish, so there is no answer: try a smaller k, or fewer backends or segments"
)]
#[non_exhaustive]
pub struct TooLarge;

/// One search, with the work that it may still do.
pub(super) struct OverloadSearch {
    params: Params,
    /// How many times a batch may ask for the same segment.
    repeats: usize,
    steps_left: usize,
}

/// An overloaded set of backends, and the part of the track that overloads it.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Overload {
    pub(super) backends: BackendSet,
    /// The window or the whole track in which the overload was found.
    pub(super) segments: Range<usize>,
}

/// Segments that have the same holders, which a search can count together.
#[derive(Clone, Copy)]
struct SegmentGroup {
    holders: BackendSet,
    /// The most reads that one batch can ask of these segments.
    reads: usize,
}

impl OverloadSearch {
    pub(super) fn new(params: Params, repeats: usize) -> Self {
        Self { params, repeats, steps_left: MAX_STEPS }
    }

    /// Finds a set that some k consecutive segments overload.
    ///
    /// One of the segments that overload a set comes last in the track. So it is enough to run
    /// one matching for each segment, on the window that ends with it.
    pub(super) fn find_in_windows(
        &mut self,
        holders: &[BackendSet],
    ) -> Result<Option<Overload>, TooLarge> {
        let k = self.params.k();
        let reads = self.repeats;
        let mut searched_windows = HashSet::new();

        for (last, &last_holders) in holders.iter().enumerate() {
            if !self.is_small(last_holders) {
                continue;
            }
            let start = (last + 1).saturating_sub(k);
            let groups =
                holders[start..=last].iter().map(|&holders| SegmentGroup { holders, reads });
            let Some(backends) = self.find_by_matching(groups, last_holders)? else {
                continue;
            };

            let window = start..holders.len().min(start + k);
            if self.is_small(backends) {
                return Ok(Some(Overload { backends, segments: window }));
            }

            // The matching failed only on more than k reads, which repeats make possible. That
            // is not a batch, so it proves nothing, and the window needs the full search.
            let window_holders = &holders[window.clone()];
            if searched_windows.insert(window_holders)
                && let Some(backends) = self.find_in_track(window_holders)?
            {
                return Ok(Some(Overload { backends, segments: window }));
            }
        }
        Ok(None)
    }

    /// Finds a set that any k reads from the segments in `holders` overload.
    pub(super) fn find_in_track(
        &mut self,
        holders: &[BackendSet],
    ) -> Result<Option<BackendSet>, TooLarge> {
        let groups = self.group_by_holders(holders);
        let used = BackendSet::union(groups.iter().map(|group| group.holders));

        // With few backends, every subset of them can be tried.
        let subsets_fit_in_memory = used.len() <= MAX_SETS.ilog2() as usize;
        if subsets_fit_in_memory && used.len() <= groups.len() {
            return self.find_by_subset_sums(&groups, used);
        }

        // If the whole track can be read in one round, matchings prove that there is no
        // overload, however many backends there are.
        let total_reads: usize = groups.iter().map(|group| group.reads).sum();
        if total_reads <= self.capacity(used.len()) {
            match self.find_by_matching_each_group(&groups)? {
                None => return Ok(None),
                Some(backends) if self.is_small(backends) => return Ok(Some(backends)),
                // It takes more than k reads to exceed this set's capacity, so it proves nothing.
                Some(_) => {}
            }
        }

        self.find_by_unions(&groups)
    }

    /// How many reads this many backends can serve in one round, with r of them down.
    pub(super) fn capacity(&self, backend_count: usize) -> usize {
        self.params.t() * backend_count.saturating_sub(self.params.r())
    }

    /// Runs [`Self::find_by_matching`] with each group's holders in turn, until one finds a set.
    fn find_by_matching_each_group(
        &mut self,
        groups: &[SegmentGroup],
    ) -> Result<Option<BackendSet>, TooLarge> {
        for group in groups {
            let found = self.find_by_matching(groups.iter().copied(), group.holders)?;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Looks for a set of any size whose capacity is less than the reads that only it can serve.
    ///
    /// It is sure to find one if such a set includes all of `members`. A set's capacity does not
    /// depend on which r of its backends are down, so we take down r of `members` and run one
    /// matching.
    fn find_by_matching(
        &mut self,
        groups: impl Iterator<Item = SegmentGroup>,
        members: BackendSet,
    ) -> Result<Option<BackendSet>, TooLarge> {
        let down = members.lowest(self.params.r());
        let mut up_holders = Vec::with_capacity(groups.size_hint().0);
        for group in groups {
            up_holders.extend(repeat_n(group.holders - down, group.reads));
        }

        self.spend(up_holders.len() * STEPS_PER_LOOKUP)?;
        match one_round(&up_holders, self.params.t()) {
            Ok(_) => Ok(None),
            Err(witness) => Ok(Some(witness.backends | down)),
        }
    }

    /// Finds the smallest overloaded set by counting the reads of every subset of `used`.
    /// For m backends this takes m·2ᵐ steps, whatever the placement.
    fn find_by_subset_sums(
        &mut self,
        groups: &[SegmentGroup],
        used: BackendSet,
    ) -> Result<Option<BackendSet>, TooLarge> {
        self.spend(used.len() << used.len())?;

        let mut reads_by_mask = vec![0u32; 1 << used.len()];
        for group in groups {
            reads_by_mask[to_mask(group.holders, used)] = group.reads as u32;
        }
        sum_over_subsets(&mut reads_by_mask);

        let size = |mask: usize| mask.count_ones() as usize;
        let overloaded_masks = (0..reads_by_mask.len())
            .filter(|&mask| self.is_overloaded(size(mask), reads_by_mask[mask] as usize));
        let smallest = overloaded_masks.min_by_key(|&mask| size(mask));
        Ok(smallest.map(|mask| from_mask(mask, used)))
    }

    /// Finds an overloaded set by joining sets of holders that overlap.
    ///
    /// Sets that do not overlap need not be joined: if an overloaded set falls into parts that
    /// share no segment, one of the parts is overloaded too.
    fn find_by_unions(&mut self, groups: &[SegmentGroup]) -> Result<Option<BackendSet>, TooLarge> {
        let mut pending = Vec::from_iter(groups.iter().rev().map(|group| group.holders));
        let mut seen: HashSet<BackendSet> = pending.iter().copied().collect();

        while let Some(set) = pending.pop() {
            let mut reads = 0;
            let mut lookups = 0;
            for group in groups {
                let union = set | group.holders;
                let overlaps = !(set & group.holders).is_empty();
                if group.holders.is_subset(set) {
                    reads += group.reads;
                } else if overlaps && self.is_small(union) {
                    lookups += 1;
                    if seen.insert(union) {
                        pending.push(union);
                    }
                }
            }
            if self.is_overloaded(set.len(), reads) {
                return Ok(Some(set));
            }

            self.spend(groups.len() * 2 + lookups * STEPS_PER_LOOKUP)?;
            if seen.len() > MAX_SETS {
                return Err(TooLarge);
            }
        }
        Ok(None)
    }

    /// Groups the segments by their holders, with the fewest holders first. Segments with too
    /// many holders to overload any set are left out.
    fn group_by_holders(&self, holders: &[BackendSet]) -> Vec<SegmentGroup> {
        let mut groups = Vec::new();
        let mut positions = HashMap::new();
        for &set in holders {
            if !self.is_small(set) {
                continue;
            }
            let position = *positions.entry(set).or_insert(groups.len());
            if position == groups.len() {
                groups.push(SegmentGroup { holders: set, reads: 0 });
            }
            let group = &mut groups[position];
            group.reads = self.params.k().min(group.reads + self.repeats);
        }

        groups.sort_by_key(|group| group.holders.len());
        groups
    }

    /// Whether `set` has too few backends to serve a whole batch after r failures.
    fn is_small(&self, set: BackendSet) -> bool {
        set.len() < self.params.min_backends()
    }

    /// Whether a batch taken from this many `reads` can exceed the capacity of so many backends.
    fn is_overloaded(&self, backend_count: usize, reads: usize) -> bool {
        reads.min(self.params.k()) > self.capacity(backend_count)
    }

    /// Counts `steps` of work, and fails once the search has done more than [`MAX_STEPS`].
    fn spend(&mut self, steps: usize) -> Result<(), TooLarge> {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or(TooLarge)?;
        Ok(())
    }
}

/// Writes a subset of `used` as a mask, in which bit i stands for the i-th backend of `used`.
fn to_mask(set: BackendSet, used: BackendSet) -> usize {
    let mut mask = 0;
    for (bit, backend) in used.iter().enumerate() {
        if set.contains(backend) {
            mask |= 1 << bit;
        }
    }
    mask
}

/// The inverse of [`to_mask`].
fn from_mask(mask: usize, used: BackendSet) -> BackendSet {
    let mut set = BackendSet::EMPTY;
    for (bit, backend) in used.iter().enumerate() {
        if mask & (1 << bit) != 0 {
            set.insert(backend);
        }
    }
    set
}

/// Replaces the count of each mask with the sum of the counts of all its subsets, itself
/// included. The length of `counts` must be a power of two.
fn sum_over_subsets(counts: &mut [u32]) {
    for bit in 0..counts.len().ilog2() {
        for block in counts.chunks_exact_mut(2 << bit) {
            let (without_bit, with_bit) = block.split_at_mut(1 << bit);
            for (sum, subset_sum) in with_bit.iter_mut().zip(without_bit) {
                *sum = sum.saturating_add(*subset_sum);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_that_runs_out_of_steps_gives_no_answer() {
        let params = Params::new(6, 1, 1).unwrap();
        let search = |steps_left| OverloadSearch { params, repeats: 1, steps_left };
        // These sizes are searched by subset sums, by matchings and by unions, in that order.
        for (m, n) in [(10, 10), (40, 20), (40, 40)] {
            let holders = Vec::from_iter((0..n).map(|i| BackendSet::arc(i, 2, m)));
            assert_eq!(search(MAX_STEPS).find_in_track(&holders), Ok(None));
            assert_eq!(search(500).find_in_track(&holders), Err(TooLarge));
            assert_eq!(search(500).find_in_windows(&holders), Err(TooLarge));
        }
    }
}
