//! The cache and read-ahead, seen through the backends' read counts.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;

use crate::common::clip::Clip;
use crate::common::*;

async fn play(origin: &Origin, title: &str, indexes: impl IntoIterator<Item = usize>) {
    for index in indexes {
        origin.bytes(&format!("/media/{title}/{index}.ts")).await;
    }
}

#[tokio::test]
async fn a_crowd_shares_one_read_even_if_the_first_to_ask_leaves() {
    let clip = Clip::new(1, 100_000);
    let origin = Origin::start(&[&clip.path, "-r", "0"]);
    origin.fault(0, json!({"mode": "slow", "latency_ms": 1000})).await;
    assert!(
        origin
            .request(Method::GET, "/media/clip/0.ts")
            .timeout(Duration::from_millis(100))
            .send()
            .await
            .is_err()
    );
    assert!(
        join_all((0..20).map(|_| origin.bytes("/media/clip/0.ts")))
            .await
            .iter()
            .all(|body| *body == clip.segments[0])
    );
    assert_eq!(origin.reads().await, [1, 0, 0]);
}

#[tokio::test]
async fn read_ahead_follows_a_player_and_not_a_seeker() {
    let clip = Clip::new(60, 1000);
    let origin = Origin::start(&[&clip.path]);
    play(&origin, "clip", [50, 20, 41, 30]).await;
    assert_eq!(origin.metric("read_ahead_total").await, 0.0);
    play(&origin, "clip", 0..10).await;
    assert_eq!(origin.metric("read_ahead_total").await, 8.0 + 6.0);
    assert_eq!(origin.metric("read_ahead_used_total").await, 8.0);

    let uncached = Origin::start(&[&clip.path, "--cache", "0"]);
    play(&uncached, "clip", (0..9).chain(0..9)).await;
    assert_eq!(uncached.reads().await.iter().sum::<u64>(), 18);
}

#[tokio::test]
async fn read_ahead_works_on_byte_ranges_of_one_file() {
    let clip = Clip::new(1, 20_000);
    let ranges = String::from_iter(
        (0..20).map(|at| format!("#EXTINF:1,\n#EXT-X-BYTERANGE:1000@{}\n0.ts\n", at * 1000)),
    );
    clip.write("index.m3u8", format!("#EXTM3U\n#EXT-X-TARGETDURATION:1\n{ranges}"));
    let origin = Origin::start(&[&clip.path]);
    for start in (0..5000).step_by(1000) {
        let request = origin
            .request(Method::GET, "/media/clip/0.ts")
            .header("range", format!("bytes={start}-{}", start + 999));
        assert_eq!(
            request.send().await.unwrap().bytes().await.unwrap(),
            clip.segments[0][start..start + 1000]
        );
    }
    assert_eq!(origin.metric("read_ahead_used_total").await, 3.0);
}

#[tokio::test]
async fn one_pass_over_a_cold_title_leaves_the_hot_one_cached() {
    let (hot, cold) = (Clip::new(8, 100_000), Clip::seeded(150, 100_000, 1));
    let origin = Origin::start(&[&hot.path, "--cache", "4MB"]);
    origin.run(&["add", &cold.path, "--title", "cold"]);
    play(&origin, "clip", (0..8).cycle().take(24)).await;
    play(&origin, "cold", (20..80).chain(0..3).chain(90..150)).await;
    assert!(origin.metric("cache_bytes").await <= 4e6);
    assert!(origin.metric("read_ahead_wasted_total").await >= 1.0);

    let misses = origin.metric("cache_misses_total").await;
    play(&origin, "clip", 0..8).await;
    assert_eq!(origin.metric("cache_misses_total").await, misses);
    origin.run(&["rm", "clip"]);
    problem(origin.get("/media/clip/0.ts").await, 404).await;
}

#[tokio::test]
async fn when_everything_is_slow_there_is_no_storm_of_hedges() {
    let clip = Clip::new(30, 1000);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    for backend in 0..5 {
        origin.fault(backend, json!({"mode": "slow", "latency_ms": 250})).await;
    }
    join_all(
        (0..60).map(|viewer| play(&origin, "clip", (viewer..).map(|index| index % 30).take(10))),
    )
    .await;
    assert!(origin.metric("hedges_total").await <= 600.0 * 0.05);
    assert!(origin.of_backends("state").await.iter().all(|state| state == "up"));
    assert!(
        origin.reads().await[3..].iter().all(|&reads| reads > 60),
        "the replicas share the load"
    );
}

#[tokio::test]
async fn a_segment_that_cmcd_names_is_read_ahead_if_it_is_in_the_title() {
    let clip = Clip::new(60, 1000);
    let origin = Origin::start(&[&clip.path]);
    let get = async |path: &str, cmcd: &str| {
        let request = origin.request(Method::GET, path).header("cmcd-request", cmcd);
        assert_eq!(request.send().await.unwrap().status(), 200);
    };
    for elsewhere in ["..%2Fother%2F9.ts", "http://127.0.0.1/media/clip/9.ts", "absent.ts", "%"] {
        get("/media/clip/0.ts", &format!("nor=\"{elsewhere}\"")).await;
    }
    get("/media/clip/0.ts", r#"bl=2100,nor="..%2Fclip%2F20.ts",su"#).await;
    get("/media/clip/0.ts", r#"nor=("30.ts" "31.ts")"#).await;
    origin.bytes("/media/clip/0.ts?t=1&CMCD=bl%3D2100%2Cnor%3D%2240.ts%22").await;

    let total_reads = async || origin.reads().await.iter().sum::<u64>();
    eventually("three segments are read ahead", async || total_reads().await == 4).await;
    play(&origin, "clip", [20, 30, 40]).await;
    assert_eq!(origin.metric("read_ahead_total").await, 3.0);
    assert_eq!(origin.metric("read_ahead_used_total").await, 3.0);
}
