//! The search for backends that hold more reads than they can serve.

use std::collections::{HashMap, HashSet};
use std::iter::repeat_n;
use std::ops::Range;

use super::{BackendSet, Params, one_round};

/// The work after which a search gives up. A step takes a few nanoseconds.
pub(super) const MAX_STEPS: usize = 1 << 30;
/// The steps that a hash lookup counts as, and one item of a matching.
const STEPS_PER_LOOKUP: usize = 16;
/// The most sets of backends that a search keeps in memory.
const MAX_SETS: usize = 1 << 22;

/// [`verify`](super::verify()) gave up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the search is too large to finish, so there is no answer: try a smaller k, or fewer backends or segments"
)]
#[non_exhaustive]
pub struct TooLarge;

pub(super) struct OverloadSearch {
    pub(super) params: Params,
    pub(super) repeats: usize,
    pub(super) steps_left: usize,
}

/// Equal columns, and the reads that a batch can ask of them.
#[derive(Clone, Copy)]
struct SegmentGroup {
    holders: BackendSet,
    reads: usize,
}

impl OverloadSearch {
    /// A crowd among k consecutive segments, and their window. Each crowd has a last
    /// segment, so one probe for each segment finds them all.
    pub(super) fn find_in_windows(
        &mut self,
        holders: &[BackendSet],
    ) -> Result<Option<(BackendSet, Range<usize>)>, TooLarge> {
        let k = self.params.k();
        let mut searched = HashSet::new();
        for (last, &anchor) in holders.iter().enumerate() {
            if !self.is_small(anchor) {
                continue;
            }
            let start = (last + 1).saturating_sub(k);
            let span = start..holders.len().min(start + k);
            let reads = self.repeats;
            let groups =
                holders[start..=last].iter().map(|&holders| SegmentGroup { holders, reads });
            let overloaded = match self.find_by_matching(groups, anchor)? {
                None => None,
                Some(set) if self.is_small(set) => Some(set),
                // Only with repeats, when the window offers more than k reads to choose from.
                Some(_) if searched.insert(&holders[span.clone()]) => {
                    self.find_in_track(&holders[span.clone()])?
                }
                Some(_) => None,
            };
            if let Some(overloaded) = overloaded {
                return Ok(Some((overloaded, span)));
            }
        }
        Ok(None)
    }

    /// A crowd among all of `holders`.
    pub(super) fn find_in_track(
        &mut self,
        holders: &[BackendSet],
    ) -> Result<Option<BackendSet>, TooLarge> {
        let groups = self.groups(holders);
        let used = BackendSet::union(groups.iter().map(|group| group.holders));
        if used.len() <= groups.len().min(MAX_SETS.ilog2() as usize) {
            return self.find_by_subset_sums(&groups, used);
        }
        // If everything can be read at once, matchings prove it however many backends there are.
        let reads: usize = groups.iter().map(|group| group.reads).sum();
        if reads <= self.capacity(used.len()) {
            let mut probes = groups
                .iter()
                .map(|anchor| self.find_by_matching(groups.iter().copied(), anchor.holders));
            match probes.find_map(Result::transpose).transpose()? {
                Some(set) if !self.is_small(set) => {}
                decided => return Ok(decided),
            }
        }
        self.find_by_unions(&groups)
    }

    /// Looks for backends, of any number, that alone hold more reads than their capacity.
    /// It finds some if any such set includes `anchor`: which r of a set are down makes no
    /// difference, so they may as well be the anchor's, and one matching settles it.
    fn find_by_matching(
        &mut self,
        groups: impl Iterator<Item = SegmentGroup>,
        anchor: BackendSet,
    ) -> Result<Option<BackendSet>, TooLarge> {
        let down = anchor.lowest(self.params.r());
        let live =
            Vec::from_iter(groups.flat_map(|group| repeat_n(group.holders - down, group.reads)));
        self.spend(live.len() * STEPS_PER_LOOKUP)?;
        Ok(one_round(&live, self.params.t()).err().map(|witness| witness.backends | down))
    }

    /// The smallest crowd, by summing over subsets: m·2ᵐ steps, whatever the columns.
    fn find_by_subset_sums(
        &mut self,
        groups: &[SegmentGroup],
        used: BackendSet,
    ) -> Result<Option<BackendSet>, TooLarge> {
        self.spend(used.len() << used.len())?;
        let bits = || used.iter().enumerate();
        let mut within = vec![0u32; 1 << used.len()];
        for group in groups {
            let held = bits().filter(|&(_, backend)| group.holders.contains(backend));
            within[held.map(|(bit, _)| 1 << bit).sum::<usize>()] = group.reads as u32;
        }
        for bit in 0..used.len() {
            for block in within.chunks_exact_mut(2 << bit) {
                let (without, with) = block.split_at_mut(1 << bit);
                for (sum, part) in with.iter_mut().zip(without) {
                    *sum = sum.saturating_add(*part);
                }
            }
        }
        let size = |index: &usize| index.count_ones() as usize;
        let crowds = (0..within.len())
            .filter(|index| self.is_overloaded(size(index), within[*index] as usize));
        Ok(crowds.min_by_key(size).map(|index| {
            let members = bits().filter(|(bit, _)| index >> bit & 1 == 1);
            members.map(|(_, backend)| backend).collect()
        }))
    }

    /// A crowd, by joining overlapping columns. That is enough: if a crowd falls into
    /// separate parts, one of them is a crowd too.
    fn find_by_unions(&mut self, groups: &[SegmentGroup]) -> Result<Option<BackendSet>, TooLarge> {
        let mut pending = Vec::from_iter(groups.iter().rev().map(|group| group.holders));
        let mut seen = HashSet::<_>::from_iter(pending.iter().copied());
        while let Some(set) = pending.pop() {
            let (mut reads, mut lookups) = (0, 0);
            for group in groups {
                let union = set | group.holders;
                if union == set {
                    reads += group.reads;
                } else if !(set & group.holders).is_empty() && self.is_small(union) {
                    lookups += 1;
                    pending.extend(seen.insert(union).then_some(union));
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

    /// The columns that could be in a crowd, those with the fewest holders first.
    fn groups(&self, holders: &[BackendSet]) -> Vec<SegmentGroup> {
        let mut groups = Vec::new();
        let mut positions = HashMap::new();
        for &holders in holders.iter().filter(|&&set| self.is_small(set)) {
            let position = *positions.entry(holders).or_insert_with(|| {
                groups.push(SegmentGroup { holders, reads: 0 });
                groups.len() - 1
            });
            let reads = &mut groups[position].reads;
            *reads = self.params.k().min(*reads + self.repeats);
        }
        groups.sort_by_key(|group| group.holders.len());
        groups
    }

    /// Whether `set` is too small to serve a whole batch after r failures.
    fn is_small(&self, set: BackendSet) -> bool {
        set.len() < self.params.min_backends()
    }

    fn is_overloaded(&self, backends: usize, reads: usize) -> bool {
        reads.min(self.params.k()) > self.capacity(backends)
    }

    /// The reads that so many backends can serve after r failures.
    pub(super) fn capacity(&self, backends: usize) -> usize {
        self.params.t() * backends.saturating_sub(self.params.r())
    }

    fn spend(&mut self, steps: usize) -> Result<(), TooLarge> {
        self.steps_left = self.steps_left.checked_sub(steps).ok_or(TooLarge)?;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_that_runs_out_of_steps_gives_no_answer() {
        let params = Params::new(6, 1, 1).unwrap();
        let search = |steps_left| OverloadSearch { params, repeats: 1, steps_left };
        // Few backends, everything at once, and neither: one for each way to search.
        for (m, n) in [(10, 10), (40, 20), (40, 40)] {
            let holders = Vec::from_iter((0..n).map(|i| BackendSet::arc(i, 2, m)));
            assert_eq!(search(MAX_STEPS).find_in_track(&holders), Ok(None));
            assert_eq!(search(500).find_in_track(&holders), Err(TooLarge));
            assert_eq!(search(500).find_in_windows(&holders), Err(TooLarge));
        }
    }
}
