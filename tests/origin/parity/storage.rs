//! What the parity layout puts on the disks.

use serde_json::json;

use super::disks::{self, SIZE};
use super::shape::{FOUR_PLUS_TWO, Shape};
use crate::common::clip::Clip;
use crate::common::*;

#[tokio::test]
async fn four_plus_two_takes_at_most_1_55_times_a_title_of_equal_segments() {
    let clip = Clip::new(24, 200_000);
    let origin = FOUR_PLUS_TWO.start(&[]);
    origin.run(&["add", &clip.path]);
    let size = |folder: &std::path::Path| tree(folder).values().map(Vec::len).sum::<usize>();
    let ratio = size(origin.data.path()) as f64 / size(clip.path.as_ref()) as f64;
    assert!((1.5..=1.55).contains(&ratio), "{ratio}");

    let title = origin.json("/api/titles/clip").await;
    let pieces: usize = (0..6).map(|id| size(&origin.backend(id).join("pieces"))).sum();
    assert_eq!(title["stored_bytes"], pieces);
    assert_eq!(title["parity_bytes"], 12 * 200_000);
    assert_eq!(title["survives"], 2);
}

#[tokio::test]
async fn whole_rows_get_the_formats_parity_and_a_short_last_row_gets_copies() {
    let clip = Clip::new(23, SIZE);
    for (k, t, r, m) in [(4, 1, 2, 6), (4, 1, 2, 7), (5, 2, 3, 6), (2, 1, 1, 8), (3, 1, 0, 3)] {
        let shape = Shape::parity(k, t, r, m);
        let origin = shape.start(&[&clip.path]);
        assert_eq!(
            disks::objects(&origin).await,
            shape.objects(&clip.segments, 0..23),
            "{shape:?}"
        );
    }
}

#[tokio::test]
async fn the_api_names_the_holders_and_the_parity_of_each_segment() {
    let clip = Clip::new(6, SIZE);
    let origin = FOUR_PLUS_TWO.start(&[&clip.path]);
    let track = origin.json("/api/titles/clip/tracks/index").await;
    let places = |at: usize| json!(["backends", "parity"].map(|it| &track["segments"][at][it]));
    assert_eq!(places(1), json!([[1], [4, 5]]));
    assert_eq!(places(5), json!([[1, 4, 5], null]));
    assert_eq!(origin.of_backends("role").await[3..], ["stripe", "parity", "parity"]);
}

#[tokio::test]
async fn a_restart_with_the_same_title_writes_nothing() {
    let clip = Clip::new(10, SIZE);
    let mut origin = FOUR_PLUS_TWO.start(&[&clip.path]);
    let before = tree(origin.data.path());
    origin.restart(&[&clip.path]);
    assert!(tree(origin.data.path()) == before);
}

#[tokio::test]
async fn a_title_added_during_an_outage_gets_copies_and_later_parity() {
    let clip = Clip::new(9, SIZE);
    let origin = FOUR_PLUS_TWO.start(&["--grace", "0"]);
    origin.take_down(&[1]).await;
    origin.run(&["add", &clip.path]);
    assert!(clip.segments.iter().all(|segment| origin.holders(segment).len() >= 3));
    assert_eq!(origin.json("/api/titles/clip").await["survives"], 2);

    origin.heal().await;
    disks::settle(&origin, &FOUR_PLUS_TWO.objects(&clip.segments, 0..9)).await;
}

#[tokio::test]
async fn a_replaced_title_leaves_none_of_its_old_parity() {
    let mut clip = Clip::new(12, SIZE);
    let origin = FOUR_PLUS_TWO.start(&[&clip.path, "--grace", "0"]);
    clip.segments[5].reverse();
    clip.write("5.ts", &clip.segments[5]);
    origin.run(&["add", &clip.path]);
    disks::settle(&origin, &FOUR_PLUS_TWO.objects(&clip.segments, 0..12)).await;
}
