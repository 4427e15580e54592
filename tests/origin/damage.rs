//! Copies, markers, catalog records and folders that cannot be read.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::*;

/// Ways to make a file unreadable that work for any user, root included.
const SPOILERS: [fn(&Path); 3] = [replace_with_link_loop, replace_with_folder, replace_with_fifo];

fn replace_with_link_loop(path: &Path) {
    if path.is_dir() {
        fs::remove_dir_all(path).unwrap();
    } else {
        fs::remove_file(path).unwrap();
    }
    symlink(path, path).unwrap();
}

fn replace_with_folder(path: &Path) {
    fs::remove_file(path).unwrap();
    fs::create_dir_all(path.join("inner")).unwrap();
}

fn replace_with_fifo(path: &Path) {
    fs::remove_file(path).unwrap();
    assert!(Command::new("mkfifo").arg(path).status().unwrap().success());
}

/// Whether `path` is a regular file with these bytes. Unlike a plain read, it never opens a FIFO.
fn holds(path: &Path, bytes: &[u8]) -> bool {
    path.is_file() && fs::read(path).is_ok_and(|found| found == bytes)
}

/// Runs a `repair` that must find the store unhealthy, and returns its report.
fn unhealthy(origin: &Origin, args: &[&str]) -> Value {
    let output = origin.command(args).arg("--json").output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{}", text(&output.stdout));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[tokio::test]
async fn unreadable_copies_are_counted_until_repair_rewrites_them() {
    let clip = Clip::new(3, 1000);
    let origin = Origin::start(&[&clip.path]);
    let copies = Vec::from_iter(clip.segments.iter().map(|bytes| origin.copies(bytes)[&4].clone()));
    for (spoil, copy) in SPOILERS.iter().zip(&copies) {
        spoil(copy);
    }

    assert_eq!(unhealthy(&origin, &["repair", "--check"])["corrupt"], 3);
    assert_eq!(origin.metric("damaged_pieces").await, 3.0);
    assert!(text(&origin.try_run(&["status"]).stdout).contains("4 has 3 damaged copies"));

    origin.run(&["repair"]);
    for (copy, bytes) in copies.iter().zip(&clip.segments) {
        assert!(holds(copy, bytes), "{copy:?}");
    }
    assert_eq!(origin.metric("damaged_pieces").await, 0.0);
    origin.heal().await;
}

#[tokio::test]
async fn a_viewer_gets_an_unreadable_copy_on_a_node_rewritten() {
    let clip = Clip::new(1, 100_000);
    let bytes = &clip.segments[0];
    let cluster = Cluster::new(5);
    let origin = cluster.origin(&[&clip.path, "--cache", "0"]);
    let stripe = cluster.nodes[0].1.path();
    let (name, _) = tree(stripe).into_iter().find(|(_, found)| found == bytes).unwrap();
    let copy = stripe.join(name);

    for spoil in SPOILERS {
        spoil(&copy);
        eventually("the copy is rewritten", async || {
            assert!(origin.bytes("/media/clip/0.ts").await == *bytes);
            holds(&copy, bytes)
        })
        .await;
    }
    origin.heal().await;
}

#[tokio::test]
async fn an_outage_is_not_damage() {
    let clip = Clip::new(9, 1000);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    origin.take_down(&[0]).await;
    origin.fault(1, json!({"mode": "cut"})).await;
    assert_eq!(origin.bytes("/window/clip/index?segments=0-").await, clip.joined(0..9));
    assert_eq!(unhealthy(&origin, &["repair"])["corrupt"], 0);

    origin.heal().await;
    assert_eq!(origin.metric("damaged_pieces").await, 0.0);
    assert_eq!(origin.metric("repair_copies").await, 0.0);
}

#[tokio::test]
async fn a_copy_that_cannot_be_rewritten_stays_counted_and_its_backend_stays_in_use() {
    let clip = Clip::new(1, 100_000);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    replace_with_link_loop(origin.copies(&clip.segments[0])[&0].parent().unwrap());
    for _ in 0..10 {
        assert!(origin.bytes("/media/clip/0.ts").await == clip.segments[0]);
    }

    let report = unhealthy(&origin, &["repair"]);
    assert!(report["unreadable"]["0"].as_str().unwrap().contains("its folder pieces/"));
    assert_ne!(origin.of_backends("damaged_copies").await[0], 0);
    origin.heal().await;
}

#[tokio::test]
async fn repair_replaces_an_unreadable_marker_or_catalog_record() {
    let clip = Clip::new(1, 1000);
    let origin = Origin::start(&[&clip.path]);
    for spoil in SPOILERS {
        spoil(&origin.backend(1).join("stripecast.json"));
        assert!(unhealthy(&origin, &["repair", "--check"])["unavailable"]["1"].is_string());
        assert_eq!(origin.run(&["repair"])["filled"], json!([1]));
    }

    let catalog = origin.backend(2).join("catalog");
    eventually("only the newest claim and snapshot remain", async || tree(&catalog).len() == 2)
        .await;
    for name in tree(&catalog).keys() {
        replace_with_link_loop(&catalog.join(name));
    }
    assert!(unhealthy(&origin, &["repair", "--check"])["unreadable"]["2"].is_string());
    origin.run(&["repair"]);
    origin.run(&["repair", "--check"]);
}

#[tokio::test]
async fn serve_restores_a_piece_whose_every_copy_is_unreadable() {
    let clip = Clip::new(2, 1000);
    let mut origin = Origin::start(&[&clip.path]);
    origin.server.kill();
    for (spoil, copy) in SPOILERS.iter().zip(origin.copies(&clip.segments[1]).values()) {
        spoil(copy);
    }

    origin.restart(&[&clip.path]);
    assert_eq!(origin.bytes("/media/clip/1.ts").await, clip.segments[1]);
    origin.run(&["repair", "--check"]);
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn an_unchanged_video_file_is_packaged_again_if_its_copies_are_lost() {
    let folder = TempDir::new().unwrap();
    let film = folder.path().join("film.mp4").to_str().unwrap().to_owned();
    let make = "-nostdin -v error -f lavfi -i testsrc2=s=128x72:r=10:d=1 -pix_fmt yuv420p";
    assert!(Command::new("ffmpeg").args(make.split(' ')).arg(&film).status().unwrap().success());

    let mut origin = Origin::start(&[&film]);
    let playlist = origin.bytes("/media/film/master.m3u8").await;
    let lose_playlist = |origin: &Origin| {
        for copy in origin.copies(&playlist).values() {
            replace_with_link_loop(copy);
        }
    };
    assert!(text(&origin.try_run(&["add", &film]).stdout).contains("Unchanged"));

    lose_playlist(&origin);
    assert!(text(&origin.try_run(&["add", &film]).stdout).contains("Replaced"));
    assert_eq!(origin.holders(&playlist).len(), 3);

    lose_playlist(&origin);
    origin.restart(&[&film]);
    assert_eq!(origin.holders(&playlist).len(), 3);
}

#[tokio::test]
async fn a_start_warns_of_a_blank_backend_but_not_of_a_drained_one() {
    let disk = TempDir::new().unwrap();
    let mut origin = Origin::start(PLAIN);
    origin.run(&["reshape", "--drain", "1", "--add", disk.path().to_str().unwrap()]);
    origin.server.kill();
    for id in [1, 2] {
        fs::remove_dir_all(origin.backend(id)).unwrap();
    }

    origin.restart(PLAIN);
    let log = origin.server.log();
    assert!(log.contains("backend 2 is blank") && !log.contains("backend 1 is blank"), "{log}");
}
