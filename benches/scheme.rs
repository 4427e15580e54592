//! What planning, placing and verifying cost, and how that grows with the track, and how fast parity
//! is made and used.

// The code is not part of the public library.
#[path = "../src/ecbc/reed_solomon.rs"]
mod reed_solomon;

use std::hint::black_box;
use std::num::NonZeroUsize;

use criterion::{BenchmarkId, Criterion, Throughput};
use reed_solomon::ShardBuilder;
use stripecast::ecbc::{
    BackendSet, Batches, Layout, LayoutKind, Params, Verdict, schedule, verify,
};

/// The numbers of segments at which planning is timed. Its cost should not depend on them.
const TRACK_LENGTHS: [u64; 3] = [1_000, 1_000_000, 1_000_000_000];

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    bench_window_routing(&mut criterion);
    bench_matching(&mut criterion);
    bench_verify(&mut criterion);
    bench_batch_placement(&mut criterion);
    bench_parity(&mut criterion);
    criterion.final_summary();
}

/// A layout with r = 2, which every benchmark uses.
fn layout(kind: LayoutKind, k: usize, t: usize, m: Option<usize>) -> Layout {
    let params = Params::new(k, t, 2).expect("within the limits");
    Layout::new(kind, params, m).expect("enough backends")
}

/// Finds the backend of each segment of a random window, with two stripes down.
fn bench_window_routing(criterion: &mut Criterion) {
    let layout = layout(LayoutKind::Consecutive, 8, 1, None);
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
fn bench_matching(criterion: &mut Criterion) {
    let layout = layout(LayoutKind::Consecutive, 64, 1, None);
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

/// Verifies valid codes on 12 backends, so that no search ends early.
fn bench_verify(criterion: &mut Criterion) {
    let params = Params::new(12, 2, 2).expect("within the limits");
    let twice = Batches::ANY.with_repeats(NonZeroUsize::new(2).expect("not 0"));
    // A code for t = 1 serves each of its segments twice at t = 2.
    let modes = [
        ("verify any", Batches::ANY, LayoutKind::Batch, 12, 2),
        ("verify multiset", twice, LayoutKind::Batch, 6, 1),
        ("verify consecutive", Batches::CONSECUTIVE, LayoutKind::Ring, 12, 2),
    ];
    for (name, batches, kind, k, t) in modes {
        let mut group = criterion.benchmark_group(name);
        for n in [10_000, 100_000, 1_000_000] {
            let placement = layout(kind, k, t, Some(12)).placement(Some(n));
            let holders = Vec::from_iter((0..n).map(|i| placement.holders(i)));
            group.sample_size(10).bench_function(BenchmarkId::from_parameter(n), |bencher| {
                bencher.iter(|| assert_eq!(verify(&holders, params, batches), Ok(Verdict::Valid)));
            });
        }
    }
}

/// Searches for a batch code for a two-hour track, where neither theorem gives one.
fn bench_batch_placement(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("batch placement");
    for (k, m) in [(6, 12), (8, 16), (8, 128)] {
        let layout = layout(LayoutKind::Batch, k, 1, Some(m));
        group.sample_size(10).bench_function(format!("k={k} m={m}"), |bencher| {
            bencher.iter(|| layout.placement(Some(3600)));
        });
    }
}

/// Encodes a row of four segments, and rebuilds one or two of them, beside a copy of the row.
///
/// Each speed counts the four shards that are read. As in the origin, the time of coding includes
/// setting up the matrix and allocating the outputs. The copy goes to memory that is ready.
fn bench_parity(criterion: &mut Criterion) {
    for (name, len) in [("64 KiB", 64 << 10), ("1 MiB", 1 << 20)] {
        let mut rng = fastrand::Rng::with_seed(0);
        let mut shards = vec![vec![0; len]; 4];
        shards.iter_mut().for_each(|shard| rng.fill(shard));
        let encode =
            |shards: &[Vec<u8>]| build(ShardBuilder::for_parity(4, 2, len), shards, [0, 1, 2, 3]);
        shards.extend(encode(&shards));

        let mut group = criterion.benchmark_group(format!("parity 4+2 {name}"));
        group.throughput(Throughput::Bytes(4 * len as u64));
        let mut copies = vec![vec![1; len]; 4];
        group.bench_function("memcpy", |bencher| {
            bencher.iter(|| {
                for (copy, shard) in copies.iter_mut().zip(&shards) {
                    black_box(copy).copy_from_slice(black_box(shard));
                }
            });
        });
        group.bench_function("encode", |bencher| bencher.iter(|| encode(&shards)));

        for (lost, sources) in [(1, [1, 2, 3, 4]), (2, [2, 3, 4, 5])] {
            let wanted = Vec::from_iter(0..lost);
            let decode = || build(ShardBuilder::new(&sources, &wanted, len), &shards, sources);
            assert!(decode() == shards[..lost]);
            group.bench_function(format!("decode {lost}"), |bencher| bencher.iter(decode));
        }
    }
}

/// Feeds `builder` the `shards` with the numbers in `sources`.
fn build(mut builder: ShardBuilder, shards: &[Vec<u8>], sources: [usize; 4]) -> Vec<Vec<u8>> {
    for (source, shard) in sources.into_iter().enumerate() {
        builder.add(source, 0, black_box(&shards[shard]));
    }
    builder.finish()
}
