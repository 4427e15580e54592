//! The store in format 2, which every later release must open whole.
//!
//! It has the parity layout with k = 2 and r = 1. `film` has two rows and a short one, `long` has an
//! index, `secret` is private, and `match` is a recording whose first three segments have left the
//! encoder's window.

use crate::common::*;
use crate::upgrade::copy_of_store;

async fn assert_serves_everything(origin: &Origin) {
    for (path, expected) in [
        ("/window/film/index?segments=0-&init=true", "init.zero.one.two.three.four."),
        ("/window/long/index?segments=0-", &"tick.tock!!".repeat(32)),
        ("/window/match/index?segments=3-", "live 3.live 4."),
    ] {
        assert_eq!(text(&origin.bytes(path).await), expected);
    }

    let recording = origin.bytes("/play/match/index/index.m3u8").await;
    let segments = Vec::from_iter(
        text(&recording).lines().filter(|it| !it.starts_with('#')).map(String::from),
    );
    assert_eq!(segments, ["0.ts", "1.ts", "2.ts", "3.ts", "4.ts"]);
    for (number, name) in segments.iter().enumerate() {
        let bytes = origin.bytes(&format!("/play/match/index/{name}")).await;
        assert_eq!(text(&bytes), format!("live {number}."));
    }

    assert_eq!(origin.get("/media/secret/0.ts").await.status(), 404);
    let link = origin.run(&["sign", "secret"]);
    let signed = format!("/s/{}/media/secret/0.ts", link["token"].as_str().unwrap());
    assert_eq!(text(&origin.bytes(&signed).await), "for members");
}

#[tokio::test]
async fn a_store_in_format_2_is_read_unchanged_with_any_backend_down() {
    let data = copy_of_store("format-2");
    let before = tree(data.path());
    for down in 0..3 {
        let origin =
            Origin::start_in(data.clone(), "127.0.0.1:0", &["--read-only", "--cache", "0"]);
        origin.take_down(&[down]).await;
        assert_serves_everything(&origin).await;

        let has_rebuilt = origin.metric("rebuilds_total").await > 0.0;
        assert_eq!(has_rebuilt, down < 2, "backend {down} was down");
    }
    assert!(tree(data.path()) == before);
}

#[tokio::test]
async fn a_writer_finds_a_store_in_format_2_whole_and_in_place() {
    let mut origin = Origin::start_in(copy_of_store("format-2"), "127.0.0.1:0", PLAIN);
    let report = origin.run(&["repair"]);
    assert!(report["checked"] == 33 && report["written"] == 0, "{report}");
    assert!(report["healthy"] == true && report["litter"] == 0, "{report}");
    assert_eq!(origin.run(&["key", "match"])["key"], "f7424dce0f97d64dbda52a20ec68aee4");
    assert_eq!(origin.json("/api/titles/match").await["keep"], "all");

    origin.restart(PLAIN);
    assert_serves_everything(&origin).await;
}
