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

pub(super) struct Search {
    pub(super) params: Params,
    pub(super) repeats: usize,
    pub(super) steps_left: usize,
}

/// Equal columns, and the reads that a batch can ask of them.
#[derive(Clone, Copy)]
struct Class {
    holders: BackendSet,
    reads: usize,
}

impl Search {
    /// A crowd among k consecutive segments, and their window. Each crowd has a last
    /// segment, so one probe for each segment finds them all.
    pub(super) fn windows(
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
            let classes = holders[start..=last].iter().map(|&holders| Class { holders, reads });
            let crowd = match self.probe(classes, anchor)? {
                None => None,
                Some(set) if self.is_small(set) => Some(set),
                // Only with repeats, when the window offers more than k reads to choose from.
                Some(_) if searched.insert(&holders[span.clone()]) => {
                    self.any(&holders[span.clone()])?
                }
                Some(_) => None,
            };
            if let Some(crowd) = crowd {
                return Ok(Some((crowd, span)));
            }
        }
        Ok(None)
    }

    /// A crowd among all of `holders`.
    pub(super) fn any(&mut self, holders: &[BackendSet]) -> Result<Option<BackendSet>, TooLarge> {
        let classes = self.classes(holders);
        let used = BackendSet::union(classes.iter().map(|class| class.holders));
        if used.len() <= classes.len().min(MAX_SETS.ilog2() as usize) {
            return self.try_every_set(&classes, used);
        }
        // If everything can be read at once, matchings prove it however many backends there are.
        let reads: usize = classes.iter().map(|class| class.reads).sum();
        if reads <= self.capacity(used.len()) {
            let mut probes =
                classes.iter().map(|anchor| self.probe(classes.iter().copied(), anchor.holders));
            match probes.find_map(Result::transpose).transpose()? {
                Some(set) if !self.is_small(set) => {}
                decided => return Ok(decided),
            }
        }
        self.grow_unions(&classes)
    }

    /// Looks for backends, of any number, that alone hold more reads than their capacity.
    /// It finds some if any such set includes `anchor`: which r of a set are down makes no
    /// difference, so they may as well be the anchor's, and one matching settles it.
    fn probe(
        &mut self,
        classes: impl Iterator<Item = Class>,
        anchor: BackendSet,
    ) -> Result<Option<BackendSet>, TooLarge> {
        let down = anchor.lowest(self.params.r());
        let live =
            Vec::from_iter(classes.flat_map(|class| repeat_n(class.holders - down, class.reads)));
        self.spend(live.len() * STEPS_PER_LOOKUP)?;
        Ok(one_round(&live, self.params.t()).err().map(|witness| witness.backends | down))
    }

    /// The smallest crowd, by summing over subsets: m·2ᵐ steps, whatever the columns.
    fn try_every_set(
        &mut self,
        classes: &[Class],
        used: BackendSet,
    ) -> Result<Option<BackendSet>, TooLarge> {
        self.spend(used.len() << used.len())?;
        let bits = || used.iter().enumerate();
        let mut within = vec![0u32; 1 << used.len()];
        for class in classes {
            let held = bits().filter(|&(_, backend)| class.holders.contains(backend));
            within[held.map(|(bit, _)| 1 << bit).sum::<usize>()] = class.reads as u32;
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
        let crowds =
            (0..within.len()).filter(|index| self.is_crowd(size(index), within[*index] as usize));
        Ok(crowds.min_by_key(size).map(|index| {
            let members = bits().filter(|(bit, _)| index >> bit & 1 == 1);
            members.map(|(_, backend)| backend).collect()
        }))
    }

    /// A crowd, by joining overlapping columns. That is enough: if a crowd falls into
    /// separate parts, one of them is a crowd too.
    fn grow_unions(&mut self, classes: &[Class]) -> Result<Option<BackendSet>, TooLarge> {
        let mut pending = Vec::from_iter(classes.iter().rev().map(|class| class.holders));
        let mut seen = HashSet::<_>::from_iter(pending.iter().copied());
        while let Some(set) = pending.pop() {
            let (mut reads, mut lookups) = (0, 0);
            for class in classes {
                let union = set | class.holders;
                if union == set {
                    reads += class.reads;
                } else if !(set & class.holders).is_empty() && self.is_small(union) {
                    lookups += 1;
                    pending.extend(seen.insert(union).then_some(union));
                }
            }
            if self.is_crowd(set.len(), reads) {
                return Ok(Some(set));
            }
            self.spend(classes.len() * 2 + lookups * STEPS_PER_LOOKUP)?;
            if seen.len() > MAX_SETS {
                return Err(TooLarge);
            }
        }
        Ok(None)
    }

    /// The columns that could be in a crowd, those with the fewest holders first.
    fn classes(&self, holders: &[BackendSet]) -> Vec<Class> {
        let mut classes = Vec::new();
        let mut positions = HashMap::new();
        for &holders in holders.iter().filter(|&&set| self.is_small(set)) {
            let position = *positions.entry(holders).or_insert_with(|| {
                classes.push(Class { holders, reads: 0 });
                classes.len() - 1
            });
            let reads = &mut classes[position].reads;
            *reads = self.params.k().min(*reads + self.repeats);
        }
        classes.sort_by_key(|class| class.holders.len());
        classes
    }

    /// Whether `set` is too small to serve a whole batch after r failures.
    fn is_small(&self, set: BackendSet) -> bool {
        set.len() < self.params.min_backends()
    }

    fn is_crowd(&self, backends: usize, reads: usize) -> bool {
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
        let search = |steps_left| Search { params, repeats: 1, steps_left };
        // Few backends, everything at once, and neither: one for each way to search.
        for (m, n) in [(10, 10), (40, 20), (40, 40)] {
            let holders = Vec::from_iter((0..n).map(|i| BackendSet::arc(i, 2, m)));
            assert_eq!(search(MAX_STEPS).any(&holders), Ok(None));
            assert_eq!(search(500).any(&holders), Err(TooLarge));
            assert_eq!(search(500).windows(&holders), Err(TooLarge));
        }
    }
}
