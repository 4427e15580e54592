//! The consecutive, ring and parity layouts: their holders, their windows and their stored form.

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

/// A parity layout for each of [`small_params`], on the fewest backends and on one and two more.
fn small_parity_layouts() -> Vec<Layout> {
    let mut all = Vec::new();
    for params in small_params() {
        for m in params.min_backends()..params.min_backends() + 3 {
            all.push(Layout::new(LayoutKind::Parity, params, Some(m)).expect("enough backends"));
        }
    }
    all
}

#[test]
fn the_shards_of_a_row_are_all_on_different_backends() {
    for layout in small_parity_layouts() {
        let (width, r) = (layout.params().width() as u64, layout.params().r());
        let last_row = u64::MAX / width - 1;
        for first in (0..layout.backends() as u64).chain([last_row]).map(|row| row * width) {
            let mut backends = layout.parity(first);
            assert_eq!(backends.len(), r);
            for segment in first..first + width {
                assert_eq!(layout.parity(segment), layout.parity(first));
                backends.push(layout.home(segment).unwrap());
            }
            assert!(backends.iter().all(|&backend| backend < layout.backends()));
            assert_eq!(BackendSet::from_iter(backends).len(), width as usize + r, "{layout:?}");
        }
    }
}

#[test]
fn parity_keeps_one_copy_of_a_whole_row_and_r_plus_one_of_the_rest() {
    for layout in small_parity_layouts() {
        let (width, r) = (layout.params().width() as u64, layout.params().r());
        for n in 0..3 * width {
            let placement = layout.placement(Some(n));
            for segment in 0..n {
                let mut expected = vec![layout.home(segment).unwrap()];
                if width == 1 || segment / width == n / width {
                    expected.extend(layout.parity(segment));
                }
                assert_eq!(placement.holders(segment), BackendSet::from_iter(expected));
                assert_eq!(layout.loose(segment).len(), r + 1);
            }
        }
    }
}

#[test]
fn on_the_fewest_backends_parity_has_the_stripes_of_consecutive() {
    for params in small_params() {
        let parity = Layout::new(LayoutKind::Parity, params, None).unwrap();
        let copies = consecutive(params, None);
        for i in 0..20 {
            assert_eq!(parity.home(i), copies.home(i));
            assert_eq!(parity.role(parity.home(i).unwrap()).to_string(), "stripe");
            assert_eq!(parity.parity(i), Vec::from_iter(params.width()..params.min_backends()));
            assert!(parity.parity(i).iter().all(|&b| parity.role(b).to_string() == "parity"));
            assert!(copies.parity(i).is_empty());
        }

        let rows = 5;
        let n = rows * params.width() as u64;
        assert_eq!(parity.lower_bound(n), n + rows * params.r() as u64);
    }
}

#[test]
fn rotating_parity_is_level_if_rows_start_on_every_backend() {
    for layout in small_parity_layouts() {
        let (params, m) = (layout.params(), layout.backends());
        let mut shards = vec![0; m];
        for segment in 0..(m * params.width()) as u64 {
            shards[layout.home(segment).unwrap()] += 1;
        }
        for row in 0..m {
            layout.parity((row * params.width()) as u64).iter().for_each(|&b| shards[b] += 1);
        }

        // Parity visits every backend only if the rows start on every backend.
        let rows_start_everywhere = (1..m).all(|row| !(row * params.width()).is_multiple_of(m));
        if rows_start_everywhere {
            assert_eq!(shards, vec![params.min_backends(); m], "{layout:?}");
        }
    }
}

#[test]
fn parity_routes_a_window_in_one_round_unless_one_of_its_stripes_is_down() {
    for layout in small_parity_layouts() {
        let (params, placement) = (layout.params(), layout.placement(None));
        for start in 0..layout.backends() as u64 {
            let window = start..start + params.k() as u64;
            let homes = Vec::from_iter(window.clone().map(|i| layout.home(i).unwrap()));
            let holders = Vec::from_iter(window.clone().map(|i| placement.holders(i)));
            for down in subsets(layout.backends(), 1) {
                let route = layout.route(window.clone(), down);
                assert_eq!(route.is_none(), homes.iter().any(|&home| down.contains(home)));
                let Some(route) = route else { continue };
                let reads = Vec::from_iter(window.clone().map(|i| (route.backend(i), 0)));
                assert_reads(&holders, params.t(), &reads);
                assert!(reads.iter().map(|read| read.0).eq(homes.iter().copied()));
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
