//! The retriever for any set of items on any placement: Hopcroft–Karp with capacities.
//!
//! The paper copies each backend t times and matches one to one. Counting a backend's load
//! does the same on a graph t times smaller, and lets the capacity grow without starting over.

use super::BackendSet;

/// Reads every item in the fewest rounds of at most `t` reads on each backend.
///
/// `holders[i]` is the live backends that hold item i. Where there is a choice,
/// lower-numbered backends are taken first, and earlier items get earlier rounds.
///
/// # Errors
///
/// The items that no number of rounds can read: those with no holder, or all if `t` is 0.
///
/// ```
/// use stripecast::ecbc::{BackendSet, schedule};
///
/// let holders = [BackendSet::below(2), BackendSet::of(0), BackendSet::of(0)];
/// let plan = schedule(&holders, 1)?;
/// let reads = Vec::from_iter(plan.reads().iter().map(|read| (read.backend, read.round)));
/// assert_eq!(reads, [(1, 0), (0, 0), (0, 1)]);
/// # Ok::<(), stripecast::ecbc::Witness>(())
/// ```
pub fn schedule(holders: &[BackendSet], t: usize) -> Result<Schedule, Witness> {
    let mut matching = Matching::new(holders, t);
    while let Err(witness) = matching.match_all() {
        // The witness alone needs this many rounds, so no smaller count is worth trying.
        let rounds = match t * witness.backends.len() {
            0 => return Err(witness),
            per_round => witness.items.len().div_ceil(per_round),
        };
        matching.capacity = rounds * t;
    }
    Ok(matching.into_schedule(t))
}

/// As [`schedule`], but in one round or not at all.
///
/// # Errors
///
/// Items that outnumber `t` times their holders. By Hall's theorem there always are some.
///
/// ```
/// use stripecast::ecbc::{BackendSet, one_round};
///
/// let holders = [BackendSet::below(2), BackendSet::of(0), BackendSet::of(0)];
/// let witness = one_round(&holders, 1).unwrap_err();
/// assert_eq!((witness.items, witness.backends), (vec![1, 2], BackendSet::of(0)));
/// ```
pub fn one_round(holders: &[BackendSet], t: usize) -> Result<Schedule, Witness> {
    let mut matching = Matching::new(holders, t);
    matching.match_all()?;
    Ok(matching.into_schedule(t))
}

/// Where and when to read each item.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Schedule {
    reads: Vec<Read>,
}

impl Schedule {
    /// How many rounds it takes: 0 for no items.
    pub fn rounds(&self) -> usize {
        self.reads.iter().map(|read| read.round + 1).max().unwrap_or(0)
    }

    /// One read for each item, in the items' order.
    pub fn reads(&self) -> &[Read] {
        &self.reads
    }
}

/// One read of a [`Schedule`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Read {
    /// The backend to ask.
    pub backend: usize,
    /// The round to ask in, from 0.
    pub round: usize,
}

/// Proof that one round is not enough: items that outnumber t times their holders.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("items {items:?} are more than their holders, {backends:?}, can serve in a round")]
#[non_exhaustive]
pub struct Witness {
    /// Positions in the list of holders, ascending.
    pub items: Vec<usize>,
    /// Every backend that holds one of them.
    pub backends: BackendSet,
}

struct Matching<'a> {
    holders: &'a [BackendSet],
    capacity: usize,
    /// The items given to each backend.
    assigned: Vec<Vec<usize>>,
    unmatched: Vec<usize>,
}

/// The state of one phase: the search for disjoint shortest augmenting paths.
struct Phase {
    /// The backends that are d displacements away from an unmatched item, by d.
    layers: Vec<BackendSet>,
    /// How many of each backend's items have been asked to move. None is asked twice.
    items_tried: [usize; BackendSet::CAPACITY],
}

impl<'a> Matching<'a> {
    fn new(holders: &'a [BackendSet], capacity: usize) -> Self {
        let all = BackendSet::union(holders.iter().copied());
        let m = all.iter().last().map_or(0, |last| last + 1);
        Self {
            holders,
            capacity,
            assigned: vec![Vec::new(); m],
            unmatched: (0..holders.len()).collect(),
        }
    }

    /// Matches every item, or as many as can be.
    fn match_all(&mut self) -> Result<(), Witness> {
        while !self.unmatched.is_empty() {
            let mut phase = Phase { layers: self.layers()?, items_tried: [0; _] };
            let mut unmatched = std::mem::take(&mut self.unmatched);
            unmatched.retain(|&item| !self.assign(item, 0, &mut phase));
            self.unmatched = unmatched;
        }
        Ok(())
    }

    /// Searches breadth first from the unmatched items, as far as a backend with room.
    /// If there is none, everything reached is a witness.
    fn layers(&self) -> Result<Vec<BackendSet>, Witness> {
        let mut layers = Vec::new();
        let mut items = self.unmatched.clone();
        let mut backends = BackendSet::EMPTY;
        let mut expanded = 0;
        loop {
            let reached = items[expanded..].iter().map(|&item| self.holders[item]);
            let layer = BackendSet::union(reached) - backends;
            if layer.is_empty() {
                items.sort_unstable();
                return Err(Witness { items, backends });
            }
            layers.push(layer);
            if layer.iter().any(|backend| self.has_capacity(backend)) {
                return Ok(layers);
            }
            backends |= layer;
            expanded = items.len();
            items.extend(layer.iter().flat_map(|backend| &self.assigned[backend]));
        }
    }

    /// Gives `item` to a backend of layer `depth`, moving another item a layer on if need be.
    /// Layers are disjoint, so this recurses no deeper than there are backends.
    fn assign(&mut self, item: usize, depth: usize, phase: &mut Phase) -> bool {
        let Some(&layer) = phase.layers.get(depth) else {
            return false;
        };
        for backend in self.holders[item] & layer {
            if self.has_capacity(backend) {
                self.assigned[backend].push(item);
                return true;
            }
            while let Some(&other) = self.assigned[backend].get(phase.items_tried[backend]) {
                let slot = phase.items_tried[backend];
                phase.items_tried[backend] += 1;
                if self.assign(other, depth + 1, phase) {
                    self.assigned[backend][slot] = item;
                    return true;
                }
            }
            phase.layers[depth].remove(backend);
        }
        false
    }

    fn has_capacity(&self, backend: usize) -> bool {
        self.assigned[backend].len() < self.capacity
    }

    fn into_schedule(self, t: usize) -> Schedule {
        let mut reads = vec![Read { backend: 0, round: 0 }; self.holders.len()];
        for (backend, mut items) in self.assigned.into_iter().enumerate() {
            items.sort_unstable();
            for (turn, item) in items.into_iter().enumerate() {
                reads[item] = Read { backend, round: turn / t };
            }
        }
        Schedule { reads }
    }
}
