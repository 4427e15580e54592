//! The consecutive and ring layouts: their holders, their windows and their stored form.

use serde_json::json;
use stripecast::ecbc::{BackendSet, Layout, LayoutKind, Params, one_round};

use crate::oracle::{assert_reads, place, subsets};

/// All the parameters with k ≤ 7, t ≤ 3 and r ≤ 3.
pub fn small_params() -> Vec<Params> {
    let mut all = Vec::new();
    for k in 1..=7 {
        for t in 1..=3 {
            for r in 0..=3 {
                all.push(Params::new(k, t, r).expect("within the limits"));
            }
        }
    }
    all
}

fn consecutive(params: Params, m: Option<usize>) -> Layout {
    Layout::new(LayoutKind::Consecutive, params, m).expect("enough backends")
}

#[test]
fn every_window_takes_one_round_under_every_failure_set() {
    for params in small_params() {
        let layout = consecutive(params, None);
        let placement = layout.placement(None);
        let k = params.k() as u64;
        let starts = (0..k).chain([u64::MAX - k]);
        for window in starts.flat_map(|start| (1..=k).map(move |len| start..start + len)) {
            for down in subsets(layout.backends(), params.r()) {
                let route = layout.route(window.clone(), down).unwrap();
                let live = Vec::from_iter(window.clone().map(|i| placement.holders(i) - down));
                let reads = Vec::from_iter(window.clone().map(|i| (route.backend(i), 0)));
                assert_reads(&live, params.t(), &reads);
                for i in window.clone() {
                    let home = layout.home(i).unwrap();
                    assert!(down.contains(home) || route.backend(i) == home);
                }
            }
        }
    }
}

#[test]
fn the_router_declines_only_what_it_cannot_promise() {
    let layout = consecutive(Params::new(3, 1, 2).unwrap(), None);
    let down = BackendSet::from_iter([0, 1, 3]);
    assert!(layout.route(0..4, BackendSet::EMPTY).is_none());
    assert!(layout.route(0..2, down).is_none());
    assert_eq!(layout.route(1..3, down).unwrap().backend(1), 4);
}

#[test]
fn the_consecutive_layout_is_table_ii() {
    let placement = consecutive(Params::new(3, 1, 2).unwrap(), None).placement(Some(9));
    for i in 0..9 {
        assert_eq!(Vec::from_iter(placement.holders(i)), [i as usize % 3, 3, 4]);
    }
}

#[test]
fn everything_has_r_plus_one_copies_and_spares_hold_nothing() {
    for params in small_params() {
        let layout = consecutive(params, Some(params.min_backends() + 2));
        for i in 0..20 {
            for holders in [layout.placement(Some(20)).holders(i), layout.loose(i)] {
                let roles = Vec::from_iter(holders.iter().map(|b| layout.role(b).to_string()));
                assert_eq!(roles[0], "stripe");
                assert_eq!(roles[1..], vec!["replica"; params.r()]);
            }
        }
        assert_eq!(layout.role(params.min_backends()).to_string(), "spare");
    }
}

#[test]
fn the_ring_serves_every_window_under_every_failure_set() {
    for params in small_params() {
        for m in params.min_backends()..params.min_backends() + 3 {
            let (_, holders) = place(LayoutKind::Ring, params, m, (m + params.k()) as u64);
            for down in subsets(m, params.r()) {
                let live = Vec::from_iter(holders.iter().map(|&set| set - down));
                for window in live.windows(params.k()) {
                    assert!(one_round(window, params.t()).is_ok(), "{params:?} on {m}");
                }
            }
        }
    }
}

#[test]
fn the_ring_is_level_at_r_plus_one_copies() {
    for params in small_params() {
        for (m, n) in [(10, 3), (11, 24), (128, 200)] {
            let (layout, holders) = place(LayoutKind::Ring, params, m, n);
            let loads = (0..m).map(|b| holders.iter().filter(|set| set.contains(b)).count());
            assert_eq!(loads.clone().sum::<usize>() as u64, layout.lower_bound(n));
            assert!(loads.clone().max().unwrap() - loads.min().unwrap() <= params.r() + 1);
            for (i, set) in (0..).zip(holders) {
                assert!(set.contains(layout.home(i).unwrap()));
                assert_eq!(layout.loose(i), set);
            }
        }
    }
}

#[test]
fn a_stored_layout_is_checked_when_read() {
    let stored = json!({"layout": "consecutive", "k": 3, "t": 1, "r": 2, "m": 5});
    let layout = consecutive(Params::new(3, 1, 2).unwrap(), None);
    assert_eq!(serde_json::to_value(layout).unwrap(), stored);
    assert_eq!(serde_json::from_value::<Layout>(stored.clone()).unwrap(), layout);

    for (field, value, cause) in [
        ("k", 0, "k is 0"),
        ("t", 0, "t is 0"),
        ("k", 127, "is 129 backends"),
        ("r", usize::MAX, "must be from 0 to 127"),
        ("m", 4, "but m is 4"),
        ("m", 129, "must be from 5 to 128"),
    ] {
        let mut stored = stored.clone();
        stored[field] = value.into();
        let error = serde_json::from_value::<Layout>(stored).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}
