//! What planning costs, and that the length of the track has no part in it.

use std::hint::black_box;

use criterion::{BenchmarkId, Criterion};
use stripecast::ecbc::{BackendSet, Layout, LayoutKind, Params, schedule};

const TRACK_LENGTHS: [u64; 3] = [1_000, 1_000_000, 1_000_000_000];

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    window(&mut criterion);
    matching(&mut criterion);
    criterion.final_summary();
}

fn layout(kind: LayoutKind, k: usize, m: Option<usize>) -> Layout {
    let params = Params::new(k, 1, 2).expect("within the limits");
    Layout::new(kind, params, m).expect("enough backends")
}

/// Finds the backend of each segment of a random window, with two stripes down.
fn window(criterion: &mut Criterion) {
    let layout = layout(LayoutKind::Consecutive, 8, None);
    let down = BackendSet::from_iter([1, 6]);
    let mut group = criterion.benchmark_group("window k=8");
    for n in TRACK_LENGTHS {
        let mut rng = fastrand::Rng::with_seed(0);
        group.bench_function(BenchmarkId::from_parameter(n), |bencher| {
            bencher.iter(|| {
                let start = rng.u64(..n - 8);
                let route = black_box(layout).route(start..start + 8, black_box(down));
                let route = route.expect("a window, with r down");
                (start..start + 8).map(|i| route.backend(i)).sum::<usize>()
            });
        });
    }
}

/// Looks up and schedules 64 random segments, with two stripes down. Most such sets take
/// several rounds, which is the slow case.
fn matching(criterion: &mut Criterion) {
    let layout = layout(LayoutKind::Consecutive, 64, None);
    let down = BackendSet::from_iter([1, 6]);
    let mut group = criterion.benchmark_group("matching k=64");
    for n in TRACK_LENGTHS {
        let mut rng = fastrand::Rng::with_seed(0);
        group.bench_function(BenchmarkId::from_parameter(n), |bencher| {
            bencher.iter(|| {
                let placement = layout.placement(Some(n));
                let live = [(); 64].map(|()| placement.holders(rng.u64(..n)) - down);
                schedule(&live, 1)
            });
        });
    }
}
