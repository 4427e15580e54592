//! How long a live segment takes to be listed, as the number of streams grows.

use std::time::Duration;

use futures_util::future::join_all;
use reqwest::Method;
use serde_json::json;
use tokio::time::{Instant, sleep_until};

use crate::common::clip::{noise, playlist};
use crate::common::{Origin, text};
use crate::process::{cpu_seconds, on_its_own_core};

const SEGMENT_TIME: Duration = Duration::from_secs(2);
const SEGMENT_BYTES: usize = 32 << 10;
const WINDOW: usize = 4;

/// Long enough for segments to expire and be swept, which are commits too.
const SEGMENTS: usize = 24;

pub async fn upload_to_listed() {
    println!(
        "| streams | median, ms | p99 | worst | segments that began late | CPU, % |\n|--:|--:|--:|--:|--:|--:|"
    );
    for streams in [1, 32, 200] {
        let origin = on_its_own_core(|| Origin::start(&["--grace", "5"]));
        for backend in 0..5 {
            origin.fault(backend, json!({"mode": "slow", "latency_ms": 20})).await;
        }
        origin.run(&["key", "first"]);

        let started = Instant::now();
        let pushes = (0..streams).map(|stream| push(&origin, stream, started + random_offset()));
        let mut times = join_all(pushes).await.concat();
        let cpu = cpu_seconds(origin.server.child.id()) / started.elapsed().as_secs_f64();

        times.sort();
        let late = times.iter().filter(|&&time| time > SEGMENT_TIME).count();
        let at = |share: f64| times[((times.len() - 1) as f64 * share) as usize].as_millis();
        let (median, p99, worst) = (at(0.5), at(0.99), at(1.0));
        let (all, cpu) = (times.len(), 100.0 * cpu);
        println!("| {streams} | {median} | {p99} | {worst} | {late} of {all} | {cpu:.0} |");
    }
}

fn random_offset() -> Duration {
    SEGMENT_TIME.mul_f64(fastrand::f64())
}

/// Pushes a segment and then its playlist every 2 s. Returns the time from when each segment was due
/// until a viewer had a playlist that lists it.
async fn push(origin: &Origin, stream: usize, start: Instant) -> Vec<Duration> {
    let folder = format!("/media/live{stream}");
    let mut times = Vec::new();
    for number in 0..SEGMENTS {
        let due = start + SEGMENT_TIME * number as u32;
        sleep_until(due).await;

        let listed = (number + 1).saturating_sub(WINDOW)..number + 1;
        let segment = (format!("{folder}/{number}.ts"), noise(SEGMENT_BYTES, number as u64));
        let manifest = (format!("{folder}/index.m3u8"), playlist(listed, false).into());
        for (path, body) in [segment, manifest] {
            assert!(origin.change(Method::PUT, &path, body).await.status().is_success());
        }

        let served = text(&origin.bytes(&format!("{folder}/index.m3u8")).await);
        assert!(served.contains(&format!("\n{number}.ts")), "{served}");
        times.push(due.elapsed());
    }
    times
}
