//! What the API says of a title for those who show it: its length, its poster and its viewers.

use reqwest::Method;
use serde_json::{Value, json};

use crate::common::clip::{Clip, playlist};
use crate::common::*;

#[tokio::test]
async fn a_title_has_the_length_and_the_pictures_that_it_was_added_with() {
    let clip = Clip::new(3, 100);
    let origin = Origin::start(PLAIN);
    let details = || {
        let title = &origin.run(&["add", &clip.path])["titles"][0];
        json!([title["duration"], title["poster"], title["thumbnails"]])
    };
    assert_eq!(details(), json!([3.0, null, null]));

    clip.write("poster.jpg", "a picture");
    clip.write("thumbnails.vtt", "WEBVTT\n");
    clip.write("index.m3u8", playlist(0..3, false));
    assert_eq!(details(), json!([null, "poster.jpg", "thumbnails.vtt"]));

    let period = r#"<Period duration="PT2.5S"><AdaptationSet><Representation id="v"><SegmentTemplate
        media="$Number$.ts" startNumber="0" duration="1"/></Representation></AdaptationSet></Period>"#;
    clip.write("index.m3u8", playlist(0..3, true));
    clip.write("a.mpd", format!(r#"<MPD mediaPresentationDuration="PT5S">{period}{period}</MPD>"#));
    assert_eq!(details()[0], 5.0);
}

#[tokio::test]
async fn a_recording_is_as_long_as_what_has_been_kept() {
    let origin = Origin::start(PLAIN);
    origin.change(Method::PATCH, "/api/titles/tv", r#"{"keep": "all"}"#).await;
    for number in 0..4usize {
        origin.change(Method::PUT, &format!("/media/tv/{number}.ts"), number.to_string()).await;
        let window = playlist(number.saturating_sub(1)..number + 1, false);
        origin.change(Method::PUT, "/media/tv/index.m3u8", window).await;
    }
    eventually("it is recorded", async || origin.json("/api/titles/tv").await["duration"] == 4.0)
        .await;
}

#[tokio::test]
async fn viewers_are_told_apart_behind_a_proxy_and_posters_do_not_count() {
    let clip = Clip::new(2, 100);
    clip.write("poster.jpg", "a picture");
    let origin = Origin::start(&[&clip.path, DEMO]);
    for (path, forwarded_for, browser) in [
        ("0.ts", "192.0.2.1, 198.51.100.1", "a"),
        ("1.ts", "192.0.2.1, 198.51.100.2", "a"),
        ("0.ts", "192.0.2.1", "b"),
        ("0.ts", "192.0.2.2", "a"),
        ("poster.jpg", "192.0.2.3", "a"),
        ("absent.ts", "192.0.2.4", "a"),
    ] {
        let request = origin.request(Method::GET, &format!("/media/clip/{path}"));
        let request = request.header("x-forwarded-for", forwarded_for);
        request.header("user-agent", browser).send().await.unwrap();
    }
    assert_eq!(origin.json("/api/titles/clip").await["viewers"], 3);
    assert_eq!(origin.json("/api/titles/demo").await["viewers"], 0);
}

#[tokio::test]
async fn commands_print_the_watch_page_and_a_search_hides_private_titles() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&[&clip.path]);
    assert_eq!(origin.server.banner["titles"][0]["watch"], origin.url("/watch/clip"));
    let added = origin.try_run(&["add", &clip.path, "--title", "Éclair 2"]);
    assert!(text(&added.stdout).contains(&origin.url("/watch/%C3%89clair%202")));

    origin.run(&["add", &clip.path, "--title", "éclair", "--private"]);
    let link = origin.run(&["sign", "clip"]);
    let token = link["token"].as_str().unwrap();
    assert_eq!(link["watch"], origin.url(&format!("/s/{token}/watch/clip")));
    assert!(text(&origin.try_run(&["sign", "clip"]).stdout).ends_with("/watch/clip\n"));

    let search = "/api/titles?search=%C3%A9CL";
    let found = |list: Value| list["titles"].as_array().unwrap().len();
    assert_eq!(found(origin.json(search).await), 1);
    assert_eq!(found(origin.change(Method::GET, search, "").await.json().await.unwrap()), 2);
}
