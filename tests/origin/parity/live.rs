//! Pushed titles: copies at the edge, and parity behind it.

use std::ops::Range;
use std::process::Command;

use reqwest::Method;

use super::disks::{self, SIZE};
use super::shape::FOUR_PLUS_TWO;
use crate::common::clip::{Clip, playlist};
use crate::common::*;

/// Pushes each of these segments, and after each a playlist of the last `listed`.
async fn push(origin: &Origin, clip: &Clip, numbers: Range<usize>, listed: usize) {
    for number in numbers {
        let list = playlist((number + 1).saturating_sub(listed)..number + 1, false);
        let segment = (format!("{number}.ts"), clip.segments[number].clone());
        for (name, body) in [segment, ("index.m3u8".into(), list.into())] {
            let reply = origin.change(Method::PUT, &format!("/media/live/{name}"), body).await;
            assert!(reply.status().is_success(), "{name}: {reply:?}");
        }
    }
}

/// Checks that these segments play on another origin, to which the backends in `down` are down.
async fn assert_plays_without(
    store: &Origin,
    down: [usize; 2],
    clip: &Clip,
    numbers: Range<usize>,
) {
    let reader = store.beside(&["--read-only", "--cache", "0"]);
    reader.take_down(&down).await;
    for number in numbers {
        let bytes = reader.bytes(&format!("/media/live/{number}.ts")).await;
        assert!(bytes == clip.segments[number], "{number} without {down:?}");
    }
}

#[tokio::test]
async fn a_pushed_title_turns_into_parity_row_by_row() {
    let clip = Clip::new(10, SIZE);
    let mut origin = FOUR_PLUS_TWO.start(&["--grace", "0"]);
    for numbers in [0..3, 3..6, 6..10] {
        push(&origin, &clip, numbers.clone(), 100).await;
        assert_plays_without(&origin, [1, 4], &clip, 0..numbers.end).await;
        if numbers.end == 10 {
            origin.restart(&["--grace", "0"]);
        }

        disks::settle(&origin, &FOUR_PLUS_TWO.objects(&clip.segments, 0..numbers.end)).await;
        assert_eq!(origin.json("/api/titles/live").await["survives"], 2);
        assert_plays_without(&origin, [0, 1], &clip, 0..numbers.end).await;
    }
}

#[tokio::test]
async fn expired_rows_go_and_a_row_that_has_partly_expired_protects_the_rest() {
    let clip = Clip::new(42, SIZE);
    let origin = FOUR_PLUS_TWO.start(&["--grace", "0"]);
    for end in (4..=40).step_by(4) {
        push(&origin, &clip, end - 4..end, 8).await;
        eventually("the new row has parity", async || {
            let track = origin.json("/api/titles/live/tracks/index").await;
            track["segments"].as_array().unwrap().last().unwrap()["parity"].is_array()
        })
        .await;
    }
    push(&origin, &clip, 40..42, 8).await;
    eventually("segment 33 expires", async || {
        origin.get("/media/live/33.ts").await.status() == 404
    })
    .await;

    // Segments 32 and 33 stay on the disks, because 34 and 35 are rebuilt from them.
    disks::settle(&origin, &FOUR_PLUS_TWO.objects(&clip.segments, 32..42)).await;
    assert_eq!(origin.json("/api/titles/live").await["survives"], 2);
    assert_plays_without(&origin, [2, 3], &clip, 34..42).await;
}

#[tokio::test]
async fn a_recording_counts_toward_the_size_that_the_overhead_is_of() {
    let clip = Clip::new(12, SIZE);
    let origin = FOUR_PLUS_TWO.start(&["--grace", "0"]);
    origin.run(&["key", "live", "--keep", "all"]);
    push(&origin, &clip, 0..12, 4).await;
    eventually("only the recording has the first eight segments", async || {
        origin.json("/api/titles/live").await["recorded_bytes"] == 8 * SIZE
    })
    .await;
    let library = &origin.json("/api/backends").await["library"];
    assert!(library["bytes"].as_u64() > Some(12 * SIZE as u64), "{library}");
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn what_ffmpeg_pushes_gets_parity_and_plays_with_two_backends_down() {
    let origin = FOUR_PLUS_TWO.start(&["--cache", "0"]);
    let encode = |output: &str| {
        let mut ffmpeg = Command::new("ffmpeg");
        ffmpeg.args(["-nostdin", "-v", "error", "-i", &format!("{DEMO}/360p.m3u8")]);
        ffmpeg
            .args("-c copy -f hls -hls_time 2 -hls_list_size 0 -hls_segment_type fmp4".split(' '));
        if output.starts_with("http") {
            ffmpeg.args(["-method", "PUT"]);
        }
        assert!(ffmpeg.arg(output).status().expect("ffmpeg is installed").success());
    };
    let folder = tempfile::tempdir().unwrap();
    let local = folder.path().join("index.m3u8").to_str().unwrap().to_owned();
    encode(&local);
    encode(&format!("{}index.m3u8", origin.run(&["key", "live"])["url"].as_str().unwrap()));

    eventually("all 24 segments have parity in place of copies", async || {
        let reply = origin.get("/api/titles/live/tracks/index").await;
        let track: serde_json::Value = reply.json().await.unwrap();
        let segments = track["segments"].as_array().into_iter().flatten();
        segments.filter(|it| it["parity"].is_array() && it["backends"][1].is_null()).count() == 24
    })
    .await;
    origin.take_down(&[0, 2]).await;
    assert!(packets(&origin.url("/media/live/index.m3u8")) == packets(&local));
    assert!(origin.metric("rebuilds_total").await >= 12.0);
}
