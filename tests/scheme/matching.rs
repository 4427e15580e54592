//! Schedules and witnesses, compared with the test vectors and with max-flow.

use serde::Deserialize;
use stripecast::ecbc::{BackendSet, Schedule, Witness, one_round, schedule};

use crate::oracle::{assert_reads, columns, fits_by_max_flow, vectors};

/// A line of `routing.jsonl`: segments to read from a matrix, and the rounds that they take.
#[derive(Deserialize)]
pub struct RoutingVector {
    matrix: Vec<Vec<u8>>,
    pub t: usize,
    pub down: BackendSet,
    pub items: Vec<usize>,
    /// The fewest rounds, or `None` if some segment has no holder that is up.
    pub rounds: Option<usize>,
}

impl RoutingVector {
    /// Every vector, with its line of text.
    pub fn all() -> impl Iterator<Item = (Self, &'static str)> {
        vectors(include_str!("../vectors/routing.jsonl"))
    }

    /// For each item, its holders that are up.
    pub fn live_holders(&self) -> Vec<BackendSet> {
        let columns = columns(&self.matrix);
        self.items.iter().map(|&i| columns[i] - self.down).collect()
    }
}

/// Checks that a schedule or a witness is correct. Returns the rounds, or `None` for a witness.
fn checked_rounds(
    holders: &[BackendSet],
    t: usize,
    result: Result<Schedule, Witness>,
) -> Option<usize> {
    match result {
        Ok(plan) => {
            let reads = Vec::from_iter(plan.reads().iter().map(|read| (read.backend, read.round)));
            assert_reads(holders, t, &reads);
            Some(plan.rounds())
        }
        Err(Witness { items, backends, .. }) => {
            assert!(items.is_sorted_by(|a, b| a < b));
            assert_eq!(backends, items.iter().flat_map(|&i| holders[i]).collect());
            assert!(items.len() > t * backends.len());
            None
        }
    }
}

#[test]
fn every_routing_vector_gives_its_rounds() {
    for (case, line) in RoutingVector::all() {
        let holders = case.live_holders();
        let t = case.t;
        assert_eq!(checked_rounds(&holders, t, schedule(&holders, t)), case.rounds, "{line}");
        let strict = case.rounds.filter(|&rounds| rounds == 1);
        assert_eq!(checked_rounds(&holders, t, one_round(&holders, t)), strict, "{line}");
    }
}

#[test]
fn random_cases_agree_with_max_flow() {
    for seed in 0..2000 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let m = rng.usize(1..=16);
        let t = rng.usize(1..=3);
        let max_copies = rng.usize(1..=4);
        let lowest_backend = rng.usize(0..=128 - m);
        let n = rng.usize(1..=2 * m * t);
        let mut holders: Vec<BackendSet> = Vec::new();
        for _ in 0..n {
            let copies = rng.usize(1..=max_copies);
            holders.push((0..copies).map(|_| lowest_backend + rng.usize(..m)).collect());
        }

        let fewest = (1..).find(|rounds| fits_by_max_flow(&holders, rounds * t));
        assert_eq!(checked_rounds(&holders, t, schedule(&holders, t)), fewest, "seed {seed}");
        let strict = fewest.filter(|&rounds| rounds == 1);
        assert_eq!(checked_rounds(&holders, t, one_round(&holders, t)), strict, "seed {seed}");
    }
}

#[test]
fn one_late_item_can_move_every_other() {
    let mut holders = Vec::from_iter((0..127).map(|b| BackendSet::from_iter([b, b + 1])));
    holders.push(BackendSet::of(0));
    assert_eq!(checked_rounds(&holders, 1, one_round(&holders, 1)), Some(1));
}

#[test]
fn lower_backends_are_taken_first() {
    let plan = schedule(&[BackendSet::below(5); 3], 2).unwrap();
    assert_eq!(Vec::from_iter(plan.reads().iter().map(|read| read.backend)), [0, 0, 1]);
}

#[test]
fn only_items_that_cannot_be_read_are_blamed() {
    let held = BackendSet::of(0);
    let lost = BackendSet::EMPTY;
    assert_eq!(schedule(&[held, lost, held, held], 1).unwrap_err().items, [1]);
    assert_eq!(schedule(&[held, lost], usize::MAX).unwrap_err().items, [1]);
    assert_eq!(schedule(&[held], 0).unwrap_err().items, [0]);
    assert_eq!(schedule(&[], 1).unwrap().rounds(), 0);
}
