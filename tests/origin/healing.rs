//! Repair, by reads and by command, and reshaping.

use serde_json::{Value, json};

use crate::common::clip::Clip;
use crate::common::*;

/// Checks that the disks hold each segment just where `layout` puts it.
fn assert_exact(origin: &Origin, clip: &Clip, layout: impl Fn(usize) -> Vec<usize>) {
    for (index, segment) in clip.segments.iter().enumerate() {
        let mut expected = layout(index);
        expected.sort();
        assert_eq!(origin.holders(segment), expected, "segment {index}");
    }
}

/// Runs a command whose answer is no, and returns its JSON.
fn denied(origin: &Origin, args: &[&str]) -> Value {
    let output = origin.command(args).arg("--json").output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[tokio::test]
async fn a_read_that_finds_a_bad_copy_gets_it_written_again() {
    let clip = Clip::new(2, 1000);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    origin.rot(&clip.segments[0], 0);
    std::fs::remove_file(&origin.copies(&clip.segments[1])[&1]).unwrap();
    assert_eq!(origin.bytes("/window/clip/index?segments=0-1").await, clip.joined(0..2));
    eventually("both have three copies", async || {
        clip.segments.iter().all(|segment| origin.holders(segment).len() == 3)
    })
    .await;
}

#[tokio::test]
async fn repair_restores_two_wiped_backends_and_names_what_is_lost() {
    let clip = Clip::new(9, 1000);
    let mut origin = Origin::start(&[&clip.path]);
    assert_eq!(origin.run(&["status"])["titles"][0]["survives"], 2);
    origin.server.kill();
    for id in [0, 3] {
        std::fs::remove_dir_all(origin.backend(id)).unwrap();
    }
    origin.rot(&clip.segments[1], 4);
    origin.rot(&clip.segments[6], 4);
    origin.restart(&["--cache", "0"]);
    assert_eq!(origin.run(&["status"])["titles"][0]["survives"], 0);
    assert_eq!(
        origin.bytes("/window/clip/index?segments=0-5,7-").await,
        clip.joined([0, 1, 2, 3, 4, 5, 7, 8])
    );
    problem(origin.get("/media/clip/6.ts").await, 503).await;

    let lost = json!([{"title": "clip", "path": "6.ts"}]);
    assert_eq!(denied(&origin, &["repair", "--check"])["unrecoverable"], lost);
    assert!(
        text(&origin.try_run(&["repair", "--check"]).stdout).contains("needs `stripecast repair`")
    );
    assert!(!origin.backend(0).exists());
    let report = denied(&origin, &["repair"]);
    assert_eq!((&report["unrecoverable"], &report["filled"]), (&lost, &json!([0, 3])));
    assert_exact(&origin, &clip, |i| if i == 6 { vec![] } else { vec![i % 3, 3, 4] });

    origin.run(&["add", &clip.path]);
    assert_eq!(origin.run(&["repair", "--check"])["healthy"], true);
    assert_exact(&origin, &clip, |i| vec![i % 3, 3, 4]);
}

#[tokio::test]
async fn repair_says_what_to_do_about_a_backend_that_is_down() {
    let origin = Origin::start(PLAIN);
    origin.take_down(&[1]).await;
    let output = origin.try_run(&["repair"]);
    assert!(!output.status.success() && text(&output.stdout).contains("--drain"));
}

#[tokio::test]
async fn repair_mends_a_backend_whose_every_file_is_rotten() {
    let clip = Clip::new(20, 1000);
    let origin = Origin::start(&[&clip.path]);
    for (path, bytes) in tree(origin.backend(4)) {
        std::fs::write(origin.backend(4).join(path), vec![0; bytes.len()]).unwrap();
    }
    origin.run(&["repair"]);
    assert_exact(&origin, &clip, |i| vec![i % 3, 3, 4]);
    origin.heal().await;
}

#[tokio::test]
async fn reshaping_survives_a_crash_and_ends_exact() {
    let clip = Clip::new(200, 20_000);
    let mut origin = Origin::start(&[&clip.path, "--cache", "0"]);
    let before = tree(origin.data.path());
    let estimate = origin.run(&["reshape", "-k", "4", "-r", "1", "--dry-run"]);
    assert!(tree(origin.data.path()) == before);
    // Backend 3 has everything already, and a quarter of the rest are on their new stripe.
    let moved = (0..200).filter(|i| i % 4 != 3 && i % 4 != i % 3).count() as u64;
    let playlist_and_index = estimate["bytes_to_move"].as_u64().unwrap() - moved * 20_000;
    assert!(playlist_and_index < 40_000, "{estimate}");

    origin.run(&["reshape", "-k", "4", "-r", "1"]);
    assert_exact(&origin, &clip, |i| vec![i % 4, 4]);

    origin.fault(4, json!({"mode": "slow", "latency_ms": 20})).await;
    let mut reshape = origin
        .command(&["reshape", "--layout", "ring", "-m", "8"])
        .stderr(std::process::Stdio::null())
        .spawn()
        .unwrap();
    eventually("pieces have begun to move", async || origin.backend(6).join("pieces").exists())
        .await;
    origin.restart(&["--cache", "0"]);
    assert!(!reshape.wait().unwrap().success());
    let is_exact = |(i, segment): (usize, &Vec<u8>)| {
        origin.holders(segment)
            == Vec::from_iter((0..8).filter(|b| [i % 8, (i + 1) % 8].contains(b)))
    };
    eventually("the ring is exact", async || {
        assert!(origin.bytes("/window/clip/index?segments=0-").await == clip.joined(0..200));
        clip.segments.iter().enumerate().all(is_exact)
    })
    .await;
}

#[tokio::test]
async fn a_backend_is_replaced_and_the_new_one_is_remembered() {
    let (clip, disk) = (Clip::new(6, 1000), tempfile::tempdir().unwrap());
    let mut origin = Origin::start(&[&clip.path]);
    assert!(
        text(&origin.try_run(&["reshape", "--drain", "1"]).stderr).contains("add more with --add")
    );
    let other = Origin::start(PLAIN);
    let taken = origin.try_run(&["reshape", "--add", other.backend(0).to_str().unwrap()]);
    assert!(text(&taken.stderr).contains("another store"));

    origin.run(&["reshape", "--drain", "1", "--add", disk.path().to_str().unwrap()]);
    assert_exact(&origin, &clip, |i| if i % 3 == 1 { vec![3, 4] } else { vec![i % 3, 3, 4] });
    origin.restart(&["--cache", "0"]);
    assert_eq!(origin.of_backends("id").await, [0, 2, 3, 4, 5]);
    let response = origin.get("/window/clip/index?segments=0-2").await;
    assert_eq!(header(&response, "stripecast-plan"), "0=0, 1=5, 2=2");
    assert_eq!(response.bytes().await.unwrap(), clip.joined(0..3));
}
