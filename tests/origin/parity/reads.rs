//! How many pieces are read, counted on the wire, and rebuilds as hedges.

use std::ops::Range;

use serde_json::json;

use super::shape::{FOUR_PLUS_TWO, Shape};
use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::proxy::Mode;
use crate::common::*;

const SEGMENTS: usize = 12;

/// A busy machine makes reads late, and a hedge is an extra read. So a count with a hedge in it is
/// taken again, at most this many times.
const MAX_ATTEMPTS: usize = 20;

/// A title on real nodes, with no writer whose own reads could be counted.
struct Store {
    shape: Shape,
    clip: Clip,
    cluster: Cluster,
}

impl Store {
    fn new(shape: Shape) -> Self {
        let (clip, cluster) = (Clip::new(SEGMENTS, 2000), Cluster::new(shape.m));
        let flags = shape.flags();
        let args = flags.iter().chain([&clip.path]).map(String::as_str);
        drop(cluster.origin(&Vec::from_iter(args)));
        Self { shape, clip, cluster }
    }

    async fn reader(&self, cache: &str, down: &[usize]) -> Origin {
        self.cluster.set(&Vec::from_iter(0..self.shape.m), Mode::Well);
        self.cluster.set(down, Mode::Dead);
        let origin = self.cluster.origin(&["--read-only", "--cache", cache]);
        eventually("the others are up", async || {
            let states = origin.of_backends("state").await;
            states.iter().enumerate().all(|(id, state)| (state == "up") != down.contains(&id))
        })
        .await;
        origin
    }

    /// Fetches a window and checks its bytes. Returns how many pieces each node was asked for, but
    /// 0 for those that are `down`, as probes ask them too.
    async fn reads(&self, origin: &Origin, window: Range<usize>, down: &[usize]) -> Vec<usize> {
        let path = format!("/window/clip/index?segments={}-{}", window.start, window.end - 1);
        for _ in 0..MAX_ATTEMPTS {
            let hedges = origin.metric("hedges_total").await;
            self.take_counts();
            assert!(origin.bytes(&path).await == self.clip.joined(window.clone()), "{path}");

            let mut counts = self.take_counts();
            down.iter().for_each(|&id| counts[id] = 0);
            if origin.metric("hedges_total").await == hedges {
                return counts;
            }
        }
        panic!("{path} was hedged every time");
    }

    fn take_counts(&self) -> Vec<usize> {
        let requests = self.cluster.proxies.iter().map(|proxy| proxy.take_requests());
        requests.map(|all| all.iter().filter(|it| it.contains("/pieces/")).count()).collect()
    }

    /// The reads that `/plan` gives each backend.
    async fn planned(&self, origin: &Origin, window: Range<usize>) -> Vec<usize> {
        let path = format!("/plan/clip/index?segments={}-{}", window.start, window.end - 1);
        let mut counts = vec![0; self.shape.m];
        for read in origin.json(&path).await["reads"].as_array().unwrap() {
            counts[read["backend"].as_u64().unwrap() as usize] += 1;
        }
        counts
    }

    fn windows(&self) -> impl Iterator<Item = Range<usize>> {
        (0..=SEGMENTS - self.shape.k).map(|first| first..first + self.shape.k)
    }

    fn assert_within_bound(&self, window: &Range<usize>, down: &[usize], reads: &[usize]) {
        let shape = self.shape;
        let is_aligned = window.start.is_multiple_of(shape.width());
        let bound = if down.is_empty() || is_aligned { shape.t } else { shape.t + 1 };
        let most = *reads.iter().max().unwrap();
        assert!((1..=bound).contains(&most), "{shape:?}, {window:?} without {down:?}: {reads:?}");
    }
}

async fn windows_keep_the_bound_and_follow_their_plans(shape: Shape) {
    let store = Store::new(shape);
    for down in subsets(shape.m, 0).chain(subsets(shape.m, shape.r)) {
        let origin = store.reader("0", &down).await;
        for window in store.windows() {
            let reads = store.reads(&origin, window.clone(), &down).await;
            store.assert_within_bound(&window, &down, &reads);
            let planned = store.planned(&origin, window.clone()).await;
            assert_eq!(reads, planned, "{shape:?}, {window:?} without {down:?}");
            if down.is_empty() {
                assert_eq!(reads.iter().sum::<usize>(), shape.k);
            }
        }

        let reads = store.reads(&origin, 0..SEGMENTS, &down).await;
        assert_eq!(reads.iter().sum::<usize>(), SEGMENTS, "{shape:?} without {down:?}: {reads:?}");
    }
}

#[tokio::test]
async fn on_the_wire_four_plus_two_keeps_the_bound() {
    windows_keep_the_bound_and_follow_their_plans(FOUR_PLUS_TWO).await;
}

#[tokio::test]
async fn on_the_wire_two_reads_a_round_and_rotating_parity_keep_the_bound() {
    windows_keep_the_bound_and_follow_their_plans(Shape::parity(5, 2, 1, 4)).await;
    windows_keep_the_bound_and_follow_their_plans(Shape::parity(4, 2, 2, 5)).await;
}

#[tokio::test]
async fn on_the_wire_the_bound_holds_though_the_router_is_not_told() {
    let store = Store::new(FOUR_PLUS_TWO);
    for down in [[0, 1], [1, 3], [2, 4]] {
        for window in store.windows().take(4) {
            let origin = store.reader("0", &[]).await;
            store.cluster.set(&down, Mode::Dead);
            let reads = store.reads(&origin, window.clone(), &down).await;
            store.assert_within_bound(&window, &down, &reads);
        }
    }
}

#[tokio::test]
async fn a_rebuild_caches_the_rest_of_its_row() {
    let store = Store::new(FOUR_PLUS_TWO);
    let origin = store.reader("16MiB", &[0]).await;
    assert!(origin.bytes("/media/clip/4.ts").await == store.clip.segments[4]);
    assert_eq!(origin.metric("rebuilds_total").await, 1.0);
    assert_eq!(origin.json("/api/backends").await["rebuilds"], 1);
    assert_eq!(store.reads(&origin, 4..8, &[0]).await, [0; 6]);
}

#[tokio::test]
async fn a_plan_is_that_of_consecutive_until_it_needs_parity() {
    let clip = Clip::new(SEGMENTS, 100);
    let origin = FOUR_PLUS_TWO.start(&[&clip.path]);
    let consecutive = Shape { layout: "consecutive", ..FOUR_PLUS_TWO }.start(&[&clip.path]);
    for query in ["0-3", "2-5", "0-", "3-6&down=4,5"] {
        let path = format!("/plan/clip/index?segments={query}");
        assert_eq!(origin.json(&path).await, consecutive.json(&path).await, "{query}");
    }

    let plan = origin.json("/plan/clip/index?segments=5&down=1,4").await;
    let mut reads = plan["reads"].as_array().unwrap().clone();
    reads.sort_by_key(|read| read["backend"].as_u64());
    let expected = json!([
        {"segment": 4, "backend": 0, "round": 0, "rebuilds": [5]},
        {"segment": 6, "backend": 2, "round": 0, "rebuilds": [5]},
        {"segment": 7, "backend": 3, "round": 0, "rebuilds": [5]},
        {"segment": 5, "backend": 5, "round": 0, "rebuilds": [5], "parity": 1},
    ]);
    assert_eq!(json!(reads), expected);
    problem(origin.get("/plan/clip/index?segments=5&down=0,1,4").await, 503).await;
}

#[tokio::test]
async fn a_hung_or_slow_stripe_is_hedged_by_a_rebuild() {
    let clip = Clip::new(8, 20_000);
    let store = FOUR_PLUS_TWO.start(&[&clip.path]);
    let faults = [
        json!({"mode": "hang"}),
        json!({"mode": "slow", "latency_ms": 600_000}),
        json!({"mode": "slow", "bytes_per_second": 100}),
    ];
    let reads = [("/media/clip/1.ts", 1..2), ("/window/clip/index?segments=3-6", 3..7)];
    for fault in faults {
        for (path, segments) in reads.clone() {
            let origin = store.beside(&["--read-only", "--cache", "0"]);
            origin.heal().await;
            origin.fault(1, fault.clone()).await;
            assert!(origin.bytes(path).await == clip.joined(segments), "{fault} {path}");
            assert!(origin.metric("hedges_total").await >= 1.0, "{fault} {path}");
            assert!(origin.metric("rebuilds_total").await >= 1.0, "{fault} {path}");
        }
    }
}
