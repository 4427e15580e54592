//! The batch layout: it is a valid code, and its storage is at or near the lower bound.

use serde::Deserialize;
use stripecast::ecbc::{BackendSet, Batches, Layout, LayoutKind, Params, Verdict, verify};

use crate::layouts::small_params;
use crate::oracle::{place, vectors};

/// The storage of the batch layout and its lower bound, once the layout has been verified.
fn storage(params: Params, m: usize, n: u64) -> (u64, u64) {
    let (layout, holders) = place(LayoutKind::Batch, params, m, n);
    let verdict = verify(&holders, params, Batches::ANY);
    assert_eq!(verdict, Ok(Verdict::Valid), "{layout:?} with {n}");
    assert!(holders.iter().all(|set| set.is_subset(BackendSet::below(m))));
    (holders.iter().map(|set| set.len() as u64).sum(), layout.lower_bound(n))
}

fn params(k: usize, t: usize, r: usize) -> Params {
    Params::new(k, t, r).expect("within the limits")
}

#[test]
fn every_storage_vector_is_met_exactly() {
    /// A line of `storage.jsonl`.
    #[derive(Deserialize)]
    struct Case {
        n: u64,
        m: usize,
        k: usize,
        t: usize,
        r: usize,
        least_storage: u64,
    }
    for (case, line) in vectors::<Case>(include_str!("../vectors/storage.jsonl")) {
        let found = storage(params(case.k, case.t, case.r), case.m, case.n);
        assert_eq!(found, (case.least_storage, case.least_storage), "{line}");
    }
}

/// Run with `--nocapture` for the figures in the documentation.
#[test]
fn small_codes_are_valid_and_near_the_bound() {
    let mut ratios = Vec::new();
    for params in small_params() {
        for m in params.min_backends()..=8 {
            for n in [1, 5, 12, 24, 60, 150] {
                let (storage, bound) = storage(params, m, n);
                assert!(storage >= bound, "{params:?} on {m} with {n}");
                ratios.push(storage as f64 / bound as f64);
            }
        }
    }
    let met = ratios.iter().filter(|&&ratio| ratio == 1.0).count();
    let worst = ratios.iter().copied().fold(1.0, f64::max);
    println!("{met} of {} meet the bound; the worst is {worst:.3} times it", ratios.len());
    assert!(met * 100 >= ratios.len() * 90 && worst < 1.25);
}

#[test]
fn codes_on_many_backends_are_valid() {
    assert_eq!(storage(params(64, 1, 2), 66, 100), (2442, 2442));
    assert_eq!(storage(params(3, 1, 2), 128, 500), (1500, 1500));
    let (found, bound) = storage(params(6, 1, 1), 16, 300);
    assert!((bound..300 * 5).contains(&found), "{found}");
}

#[test]
fn the_largest_numbers_do_not_overflow() {
    for params in [params(4096, 64, 1), params(64, 1, 0), params(1, 1, 127)] {
        let layout = Layout::new(LayoutKind::Batch, params, Some(128)).unwrap();
        for n in [1 << 40, u64::MAX] {
            let copies = layout.placement(Some(n)).holders(n - 1).len();
            assert!((params.r() + 1..=params.min_backends()).contains(&copies));
            assert!(layout.lower_bound(n) >= n);
        }
    }
}

#[test]
fn a_track_can_grow_without_moving() {
    for params in small_params() {
        let layout = Layout::new(LayoutKind::Batch, params, Some(10)).unwrap();
        for planned in [None, Some(40)] {
            let placement = layout.placement(planned);
            let holders = Vec::from_iter((0..200).map(|i| placement.holders(i)));
            assert_eq!(verify(&holders, params, Batches::ANY), Ok(Verdict::Valid));
        }
    }
}

#[test]
fn theorem_6_is_misprinted() {
    // The code of Table I.
    let n = 17;
    let m = 5;
    let k = 10;
    let t = 3;
    let r = 1;

    let printed = m * (n - t * m + r + 1);
    let right = m * (n - t * (m - 1 - r));
    assert_eq!((printed, right), (20, 40));
    assert_eq!(storage(params(k, t, r), m, n as u64), (40, 40));
}

#[test]
fn theorem_7_is_misprinted() {
    let n = 6;
    let m = 4;
    let h = 2;
    let t = 1;
    let r = 1;
    // C(m, r + h − 1).
    let sets = 6;

    let printed = n * h - (h - 1) * sets;
    let right = n * (h + r) - t * (h - 1) * sets;
    assert_eq!((printed, right), (6, 12));
    assert_eq!(storage(params(h * t, t, r), m, n as u64), (12, 12));
}
