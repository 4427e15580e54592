//! Chooses a backend for each item of any set, on any placement, by Hopcroft–Karp matching.
//!
//! The paper makes t copies of each backend and matches items to copies one to one. We give each
//! backend a capacity instead. The graph is then t times smaller, and the capacity can be raised
//! for more rounds without starting the matching again.

use super::BackendSet;

/// Reads every item in the fewest rounds of at most `t` reads on each backend.
///
/// `holders[i]` is the backends that hold item i and are up. Where there is a choice,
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
        let reads_per_round = t * witness.backends.len();
        if reads_per_round == 0 {
            return Err(witness);
        }
        // The witness's items alone need this many rounds, so no smaller count is worth trying.
        let rounds = witness.items.len().div_ceil(reads_per_round);
        matching.capacity = rounds * t;
    }
    Ok(matching.into_schedule(t))
}

/// As [`schedule`], but in one round or not at all.
///
/// # Errors
///
/// A set of items that outnumber `t` times their holders. By Hall's theorem, such a set exists
/// whenever one round is not enough.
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

/// The items that get no backend when as many as possible get one, and no backend more than `t`.
pub(super) fn left_over(holders: &[BackendSet], t: usize) -> Vec<usize> {
    let mut matching = Matching::new(holders, t);
    match matching.match_all() {
        Ok(()) => Vec::new(),
        Err(_) => matching.unmatched,
    }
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
    /// The items, as positions in the list of holders, in ascending order.
    pub items: Vec<usize>,
    /// Every backend that holds one of them.
    pub backends: BackendSet,
}

/// An assignment of items to backends, which grows until every item has a backend.
struct Matching<'a> {
    /// The backends that can serve each item.
    holders: &'a [BackendSet],
    /// The most items that one backend may be given, over all rounds.
    capacity: usize,
    /// The items given to each backend.
    assigned: Vec<Vec<usize>>,
    /// The items that have no backend yet.
    unmatched: Vec<usize>,
}

/// One phase of Hopcroft–Karp, which finds a set of disjoint shortest augmenting paths.
struct Phase {
    /// Layer d holds the backends that an unmatched item can reach by moving d other items.
    layers: Vec<BackendSet>,
    /// How many of each backend's items this phase has tried to move. None is tried twice.
    items_tried: [usize; BackendSet::CAPACITY],
}

impl<'a> Matching<'a> {
    fn new(holders: &'a [BackendSet], capacity: usize) -> Self {
        let used = BackendSet::union(holders.iter().copied());
        let backend_count = used.iter().last().map_or(0, |highest| highest + 1);
        Self {
            holders,
            capacity,
            assigned: vec![Vec::new(); backend_count],
            unmatched: (0..holders.len()).collect(),
        }
    }

    /// Gives a backend to as many items as possible, and fails if any is left without one.
    fn match_all(&mut self) -> Result<(), Witness> {
        while !self.unmatched.is_empty() {
            let mut phase = Phase { layers: self.find_layers()?, items_tried: [0; _] };
            let mut unmatched = std::mem::take(&mut self.unmatched);
            unmatched.retain(|&item| !self.assign(item, 0, &mut phase));
            self.unmatched = unmatched;
        }
        Ok(())
    }

    /// Searches breadth first from the unmatched items, until it reaches a backend with spare
    /// capacity. If it reaches none, the items and backends that it visited are a witness.
    fn find_layers(&self) -> Result<Vec<BackendSet>, Witness> {
        let mut layers = Vec::new();
        let mut visited_items = self.unmatched.clone();
        let mut visited_backends = BackendSet::EMPTY;
        // The items from this position on were reached in the latest step.
        let mut frontier_start = 0;

        loop {
            let frontier = &visited_items[frontier_start..];
            let reached = BackendSet::union(frontier.iter().map(|&item| self.holders[item]));
            let layer = reached - visited_backends;
            if layer.is_empty() {
                visited_items.sort_unstable();
                return Err(Witness { items: visited_items, backends: visited_backends });
            }

            layers.push(layer);
            if layer.iter().any(|backend| self.has_capacity(backend)) {
                return Ok(layers);
            }

            visited_backends |= layer;
            frontier_start = visited_items.len();
            for backend in layer {
                visited_items.extend(&self.assigned[backend]);
            }
        }
    }

    /// Gives `item` to a backend in layer `depth`, and returns whether that was possible. If the
    /// backend is full, one of its items is first moved to the next layer.
    ///
    /// No backend is in two layers, so the recursion is no deeper than the number of backends.
    fn assign(&mut self, item: usize, depth: usize, phase: &mut Phase) -> bool {
        let Some(&layer) = phase.layers.get(depth) else {
            return false;
        };
        for backend in self.holders[item] & layer {
            if self.has_capacity(backend) {
                self.assigned[backend].push(item);
                return true;
            }

            while phase.items_tried[backend] < self.assigned[backend].len() {
                let position = phase.items_tried[backend];
                phase.items_tried[backend] += 1;
                let item_to_move = self.assigned[backend][position];
                if self.assign(item_to_move, depth + 1, phase) {
                    self.assigned[backend][position] = item;
                    return true;
                }
            }

            // None of this backend's items can move, so skip it for the rest of the phase.
            phase.layers[depth].remove(backend);
        }
        false
    }

    fn has_capacity(&self, backend: usize) -> bool {
        self.assigned[backend].len() < self.capacity
    }

    /// Divides each backend's items into rounds of `t`, with earlier items in earlier rounds.
    fn into_schedule(self, t: usize) -> Schedule {
        let mut reads = vec![Read { backend: 0, round: 0 }; self.holders.len()];
        for (backend, mut items) in self.assigned.into_iter().enumerate() {
            items.sort_unstable();
            for (position, item) in items.into_iter().enumerate() {
                reads[item] = Read { backend, round: position / t };
            }
        }
        Schedule { reads }
    }
}
