//! Repair, healing and the replacement of a backend, where there are no copies to copy from.

use std::fs;

use serde_json::{Value, json};

use super::disks::{self, SIZE};
use super::shape::{FOUR_PLUS_TWO, Shape, parity_of};
use super::titles::AwkwardTitle;
use crate::common::clip::Clip;
use crate::common::*;

/// Runs a `repair` that must find the store unhealthy, and returns its report.
fn unhealthy(origin: &Origin, args: &[&str]) -> Value {
    let output = origin.command(args).arg("--json").output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{}", text(&output.stdout));
    serde_json::from_slice(&output.stdout).unwrap()
}

async fn survives(origin: &Origin, failures: isize) {
    eventually(&format!("the title survives {failures}"), async || {
        origin.json("/api/titles/clip").await["survives"] == failures
    })
    .await;
}

async fn assert_plays(origin: &Origin, clip: &Clip) {
    assert!(origin.bytes("/window/clip/index?segments=0-").await == clip.segments.concat());
}

fn wipe(origin: &mut Origin, backends: &[usize]) {
    origin.server.kill();
    for &id in backends {
        fs::remove_dir_all(origin.backend(id)).unwrap();
    }
    origin.restart(&["--cache", "0"]);
}

#[tokio::test]
async fn survives_counts_down_with_each_backend_of_a_row() {
    let clip = Clip::new(8, SIZE);
    let origin = FOUR_PLUS_TWO.start(&[&clip.path]);
    survives(&origin, 2).await;
    for (backend, left) in [(1, 1), (5, 0), (2, -1)] {
        origin.take_down(&[backend]).await;
        survives(&origin, left).await;
    }
    origin.heal().await;
    survives(&origin, 2).await;
}

#[tokio::test]
async fn repair_restores_wiped_stripes_and_wiped_parity() {
    let title = AwkwardTitle::new();
    let mut origin = FOUR_PLUS_TWO.start(&[&title.clip.path]);
    let pieces =
        |origin: &Origin| [0, 1, 2, 3, 4, 5].map(|id| tree(origin.backend(id).join("pieces")));
    let before = pieces(&origin);
    for wiped in [[0, 3], [1, 4], [4, 5]] {
        wipe(&mut origin, &wiped);
        survives(&origin, 0).await;
        let check = unhealthy(&origin, &["repair", "--check"]);
        assert_eq!((&check["lost"], &check["unrecoverable"]), (&json!(0), &json!([])));

        assert_eq!(origin.run(&["repair"])["filled"], json!(wiped));
        assert!(pieces(&origin) == before, "{wiped:?}");
        survives(&origin, 2).await;
    }
}

#[tokio::test]
async fn repair_finds_and_rewrites_damaged_parity_and_segments() {
    let clip = Clip::new(12, SIZE);
    let origin = FOUR_PLUS_TWO.start(&[&clip.path]);
    origin.rot(&parity_of(&clip.segments[0..4], 1), 5);
    origin.rot(&parity_of(&clip.segments[4..8], 0), 4);
    origin.rot(&clip.segments[6], 2);
    fs::remove_file(&origin.copies(&clip.segments[9])[&1]).unwrap();

    let check = unhealthy(&origin, &["repair", "--check"]);
    assert_eq!(["corrupt", "missing", "lost"].map(|field| check[field].clone()), [3, 1, 0]);
    assert_eq!(origin.run(&["repair"])["healthy"], true);
    assert_eq!(disks::objects(&origin).await, FOUR_PLUS_TWO.objects(&clip.segments, 0..12));
}

#[tokio::test]
async fn a_read_gets_the_damage_that_it_meets_rewritten() {
    let clip = Clip::new(4, SIZE);
    let origin = FOUR_PLUS_TWO.start(&[&clip.path, "--cache", "0"]);
    origin.rot(&clip.segments[0], 0);
    origin.rot(&clip.segments[2], 2);
    assert!(origin.bytes("/media/clip/0.ts").await == clip.segments[0]);
    disks::settle(&origin, &FOUR_PLUS_TWO.objects(&clip.segments, 0..4)).await;
}

#[tokio::test]
async fn only_files_that_cannot_be_rebuilt_are_reported_lost() {
    let clip = Clip::new(12, SIZE);
    let mut origin = FOUR_PLUS_TWO.start(&[&clip.path]);
    origin.rot(&clip.segments[6], 2);
    wipe(&mut origin, &[0, 4]);

    let lost = json!([{"title": "clip", "path": "4.ts"}, {"title": "clip", "path": "6.ts"}]);
    assert_eq!(unhealthy(&origin, &["repair", "--check"])["unrecoverable"], lost);
    assert_eq!(unhealthy(&origin, &["repair"])["unrecoverable"], lost);
    problem(origin.get("/media/clip/4.ts").await, 503).await;
    let rest = origin.bytes("/window/clip/index?segments=0-3,5,7-").await;
    assert!(rest == clip.joined([0, 1, 2, 3, 5, 7, 8, 9, 10, 11]));

    origin.run(&["add", &clip.path]);
    assert_eq!(origin.run(&["repair", "--check"])["healthy"], true);
    assert_eq!(disks::objects(&origin).await, FOUR_PLUS_TWO.objects(&clip.segments, 0..12));
}

#[tokio::test]
async fn a_seventh_backend_lets_a_dead_one_be_healed_and_then_any_two_more_can_die() {
    let clip = Clip::new(30, SIZE);
    let mut origin = Shape::parity(4, 1, 2, 7).start(&[&clip.path, "--heal-after", "1s"]);
    origin.take_down(&[2]).await;
    eventually("healing is done", async || origin.json("/api/backends").await["healing"] == "done")
        .await;
    survives(&origin, 2).await;

    origin.server.kill();
    for down in subsets(7, 3).filter(|down| down.contains(&2)) {
        let reader = origin.beside(&["--read-only", "--cache", "0"]);
        reader.take_down(&down).await;
        assert_plays(&reader, &clip).await;
    }
}

#[tokio::test]
async fn six_backends_have_no_room_to_heal_until_the_dead_one_is_replaced() {
    let (clip, disk) = (Clip::new(14, SIZE), tempfile::tempdir().unwrap());
    let origin = FOUR_PLUS_TWO.start(&[&clip.path, "--cache", "0", "--heal-after", "1s"]);
    origin.take_down(&[1]).await;
    eventually("there is no room", async || {
        origin.json("/api/backends").await["healing"] == "no_room"
    })
    .await;
    survives(&origin, 1).await;

    origin.run(&["reshape", "--drain", "1", "--add", disk.path().to_str().unwrap()]);
    assert_eq!(origin.of_backends("id").await, [0, 2, 3, 4, 5, 6]);
    survives(&origin, 2).await;
    let on_new_disk = Vec::from_iter(tree(&disk).into_values().filter(|bytes| bytes.len() == SIZE));
    assert_eq!(on_new_disk.len(), 4);
    assert!([1, 5, 9, 13].iter().all(|&number| on_new_disk.contains(&clip.segments[number])));

    origin.take_down(&[0, 4]).await;
    assert_plays(&origin, &clip).await;
}
