//! Converting a store to parity and back, while it serves and through a crash.

use std::process::{Child, Stdio};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use serde_json::json;

use super::disks::{self, SIZE};
use super::shape::{FOUR_PLUS_TWO, Shape};
use crate::common::clip::Clip;
use crate::common::*;

const SEGMENTS: usize = 62;
const FLAGS: [&str; 4] = ["--cache", "0", "--grace", "0"];

const CONSECUTIVE: Shape = Shape { layout: "consecutive", ..FOUR_PLUS_TWO };
const RING: Shape = Shape { layout: "ring", ..FOUR_PLUS_TWO };

const CONVERSIONS: [(Shape, Shape); 5] = [
    (CONSECUTIVE, FOUR_PLUS_TWO),
    (FOUR_PLUS_TWO, CONSECUTIVE),
    (FOUR_PLUS_TWO, RING),
    (FOUR_PLUS_TWO, Shape::parity(3, 1, 1, 6)),
    (Shape::parity(5, 1, 1, 6), Shape::parity(4, 1, 3, 7)),
];

fn start_reshape(origin: &Origin, shape: Shape) -> Child {
    let mut command = origin.command(&["reshape"]);
    command.args(shape.flags()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

async fn assert_plays(origin: &Origin, clip: &Clip) {
    assert!(origin.bytes("/window/clip/index?segments=0-").await == clip.segments.concat());
}

/// Checks that the title plays on another origin to which `failures` backends are down.
async fn assert_survives(store: &Origin, clip: &Clip, failures: usize) {
    let reader = store.beside(&["--read-only", "--cache", "0"]);
    reader.take_down(&Vec::from_iter(0..failures)).await;
    assert_plays(&reader, clip).await;
}

async fn convert(clip: &Clip, from: Shape, to: Shape) {
    let origin = from.start(&[&FLAGS[..], &[&clip.path]].concat());
    let (mut reshape, started) = (start_reshape(&origin, to), Instant::now());
    while reshape.try_wait().unwrap().is_none() {
        assert!(started.elapsed() < PATIENCE, "{from:?} to {to:?} did not end");
        assert_plays(&origin, clip).await;
        let survives = origin.json("/api/titles/clip").await["survives"].as_i64().unwrap();
        assert!(survives >= from.r.min(to.r) as i64, "{from:?} to {to:?} survives {survives}");
        tokio::time::sleep(Duration::from_millis(100)).await;
    }

    assert!(reshape.wait().unwrap().success(), "{from:?} to {to:?}");
    disks::settle(&origin, &to.objects(&clip.segments, 0..SEGMENTS)).await;
    assert_survives(&origin, clip, to.r).await;
}

async fn convert_through_a_crash(clip: &Clip, from: Shape, to: Shape) {
    let mut origin = from.start(&[&FLAGS[..], &[&clip.path]].concat());
    for backend in 0..from.m {
        origin.fault(backend, json!({"mode": "slow", "latency_ms": 100})).await;
    }
    let count_pieces =
        || (0..to.m).map(|id| disks::piece_files(&origin.backend(id)).len()).sum::<usize>();
    let before = count_pieces();
    let mut reshape = start_reshape(&origin, to);
    eventually("pieces are being written", async || count_pieces() > before + 4).await;
    origin.server.kill();
    assert!(!reshape.wait().unwrap().success(), "{from:?} to {to:?} ended before the crash");
    assert_survives(&origin, clip, from.r.min(to.r)).await;

    origin.restart(&FLAGS);
    let expected = to.objects(&clip.segments, 0..SEGMENTS);
    disks::settle_while(&origin, &expected, async || assert_plays(&origin, clip).await).await;
    let report = origin.run(&["repair", "--check"]);
    assert_eq!((&report["healthy"], &report["litter"]), (&json!(true), &json!(0)), "{report}");
}

#[tokio::test]
async fn reshape_converts_while_it_serves() {
    let clip = Clip::new(SEGMENTS, SIZE);
    join_all(CONVERSIONS.map(|(from, to)| convert(&clip, from, to))).await;
}

#[tokio::test]
async fn reshape_survives_kill_9_and_leaves_no_orphans() {
    let clip = Clip::new(SEGMENTS, SIZE);
    join_all(CONVERSIONS.map(|(from, to)| convert_through_a_crash(&clip, from, to))).await;
}
