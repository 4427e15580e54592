//! Links that the origin signs, and links that applications sign.

use std::time::{SystemTime, UNIX_EPOCH};

use reqwest::Method;
use serde_json::Value;

use crate::common::clip::{Clip, playlist};
use crate::common::{DEMO, Origin, PLAIN, header, packets, problem, text};

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

/// The path of the clip's first segment under the token of `link`, which is what `sign` returned.
fn segment_path(link: &Value) -> String {
    format!("/s/{}/media/clip/0.ts", link["token"].as_str().unwrap())
}

#[tokio::test]
async fn no_reply_is_fresh_past_its_links_end() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&["--max-age", "86400"]);
    origin.run(&["add", &clip.path, "--private"]);
    let link = origin.run(&["sign", "clip", "--expires", "10m"]);
    let token = link["token"].as_str().unwrap();
    assert_eq!(link["url"], origin.url(&format!("/s/{token}/media/clip/index.m3u8")));
    let expires = link["expires"].as_u64().unwrap();

    for route in ["media/clip/index.m3u8", "media/clip/0.ts", "window/clip/index?segments=0"] {
        let path = format!("/s/{token}/{route}");
        let seconds_left = expires - now();
        let whole = origin.get(&path).await;
        let request = origin.request(Method::GET, &path);
        let unchanged = request.header("if-none-match", header(&whole, "etag")).send().await;

        for (response, status) in [(whole, 200), (unchanged.unwrap(), 304)] {
            assert_eq!(response.status(), status);
            assert_eq!(header(&response, "access-control-allow-origin"), "*");
            let max_age = header(&response, "cache-control").strip_prefix("max-age=").unwrap();
            assert!((1..=seconds_left).contains(&max_age.parse().unwrap()), "{route}: {max_age}");
        }
    }
}

#[tokio::test]
async fn rotation_voids_the_earlier_links_of_one_title() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&[&clip.path, DEMO]);
    let old = origin.run(&["sign", "clip"]);
    let other = origin.run(&["sign", "demo"]);
    assert!(other["warnings"][0].as_str().unwrap().contains("not private"));
    origin.bytes(&segment_path(&old)).await;

    let new = origin.run(&["sign", "clip", "--rotate"]);
    let refusal = problem(origin.get(&segment_path(&old)).await, 403).await;
    assert!(refusal["detail"].as_str().unwrap().contains("voided"));
    origin.bytes(&segment_path(&new)).await;
    origin.bytes(other["url"].as_str().unwrap().strip_prefix(&origin.server.url).unwrap()).await;
}

#[tokio::test]
async fn the_api_takes_a_links_length_in_the_query_or_the_body() {
    let origin = Origin::start(&["--public-url", "https://tv.example/video"]);
    for (query, body, seconds) in
        [("", "", 3600), ("?expires=2m", "", 120), ("", r#"{"expires": 90}"#, 90)]
    {
        let before = now();
        let path = format!("/api/titles/a/sign{query}");
        let link: Value = origin.change(Method::POST, &path, body).await.json().await.unwrap();
        let signed_at = link["expires"].as_u64().unwrap() - seconds;
        assert!((before..=now() + 1).contains(&signed_at), "{link}");
        assert!(link["url"].as_str().unwrap().starts_with("https://tv.example/video/s/"));
    }
    for body in [r#"{"expires": "soon"}"#, r#"{"expires": -1}"#, r#"{"expiry": "1h"}"#] {
        problem(origin.change(Method::POST, "/api/titles/a/sign", body).await, 400).await;
    }
}

#[test]
fn sign_says_why_a_manifest_with_absolute_urls_will_not_play() {
    let origin = Origin::start(PLAIN);
    let clip = Clip::new(2, 100);
    for (url, is_own_file) in [
        ("1.ts", false),
        ("https://ads.example/break.ts", false),
        ("/media/clip/1.ts", true),
        ("https://cdn.example/clip/1.ts", true),
    ] {
        clip.write("index.m3u8", playlist(0..2, true).replace("1.ts", url));
        origin.run(&["add", &clip.path, "--private"]);
        let warning = text(&origin.try_run(&["sign", "clip"]).stderr);
        assert_eq!(warning.contains("will not play"), is_own_file, "{url}: {warning}");
        assert_eq!(warning.contains(url), is_own_file, "{url}: {warning}");
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn ffmpeg_plays_hls_and_dash_links_with_two_backends_down() {
    let origin = Origin::start(PLAIN);
    origin.run(&["add", DEMO, "--private"]);
    origin.take_down(&[0, 3]).await;
    let link = origin.run(&["sign", "demo"]);
    for (index, manifest) in ["master.m3u8", "manifest.mpd"].iter().enumerate() {
        let url = link["urls"][index].as_str().unwrap();
        assert!(packets(url) == packets(&format!("{DEMO}/{manifest}")), "{manifest}");
    }
}
