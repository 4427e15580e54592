//! Files, as players fetch them.

use reqwest::Method;
use serde_json::json;

use crate::common::clip::{Clip, noise};
use crate::common::*;

#[tokio::test]
async fn the_demo_comes_back_whole_with_any_two_backends_down() {
    let origin = Origin::start(&[DEMO, "--cache", "0"]);
    for (a, b) in (0..5).flat_map(|a| (0..a).map(move |b| (a, b))) {
        origin.take_down(&[a, b]).await;
        for (path, bytes) in tree(DEMO) {
            assert!(
                origin.bytes(&format!("/media/demo/{path}")).await == bytes,
                "{path} without {a} and {b}"
            );
        }
        origin.heal().await;
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn ffmpeg_reads_the_same_packets_with_any_two_backends_down() {
    let origin = Origin::start(&[DEMO, "--cache", "0"]);
    for manifest in ["master.m3u8", "manifest.mpd"] {
        let expected = packets(&format!("{DEMO}/{manifest}"));
        for (a, b) in (0..5).flat_map(|a| (0..a).map(move |b| (a, b))) {
            origin.take_down(&[a, b]).await;
            assert!(
                packets(&origin.url(&format!("/media/demo/{manifest}"))) == expected,
                "{manifest} without {a} and {b}"
            );
            origin.heal().await;
        }
    }
}

#[tokio::test]
async fn no_kind_of_fault_reaches_a_viewer() {
    let clip = Clip::new(12, 100_000);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    for fault in [
        json!({"mode": "down"}),
        json!({"mode": "hang"}),
        json!({"mode": "slow", "latency_ms": 60_000, "bytes_per_second": 10}),
        json!({"mode": "flaky", "error_rate": 0.9}),
        json!({"mode": "cut"}),
        json!({"mode": "corrupt"}),
    ] {
        let errors = origin.metric("backend_errors").await;
        origin.fault(1, fault.clone()).await;
        origin.fault(3, fault.clone()).await;
        for (index, segment) in clip.segments.iter().enumerate() {
            assert!(origin.bytes(&format!("/media/clip/{index}.ts")).await == *segment, "{fault}");
        }
        assert!(origin.metric("backend_errors").await > errors, "{fault} was never met");
        origin.heal().await;
    }
}

#[tokio::test]
async fn ranges_cross_pieces_from_the_cache_and_from_backends() {
    let (clip, large) = (Clip::new(1, 10), noise(9 << 20, 1));
    clip.write("large.mp4", &large);
    let len = large.len();
    for cache in ["0", "64MiB"] {
        let origin = Origin::start(&[&clip.path, "--cache", cache]);
        let get = |range: String| {
            origin
                .request(Method::GET, "/media/clip/large.mp4")
                .header("range", format!("bytes={range}"))
                .send()
        };
        for (range, first, last) in [
            ("0-1", 0, 1),
            ("0-", 0, len - 1),
            ("8388600-8388700", 8388600, 8388700),
            ("-5", len - 5, len - 1),
            ("7-99999999", 7, len - 1),
        ] {
            let response = get(range.into()).await.unwrap();
            assert_eq!(response.status(), 206);
            assert_eq!(header(&response, "content-range"), format!("bytes {first}-{last}/{len}"));
            assert!(response.bytes().await.unwrap() == large[first..=last], "{range}");
        }
        let response = get(format!("{len}-")).await.unwrap();
        assert_eq!(header(&response, "content-range"), format!("bytes */{len}"));
        problem(response, 416).await;
    }
}

#[tokio::test]
async fn the_etag_follows_the_content_and_nothing_else() {
    let clip = Clip::new(2, 1000);
    let mut origin = Origin::start(&[&clip.path]);
    let etag = header(&origin.get("/media/clip/0.ts").await, "etag").to_owned();
    origin.restart(PLAIN);
    origin.take_down(&[0]).await;
    let revalidate = || {
        origin
            .request(Method::GET, "/media/clip/0.ts?session=7")
            .header("if-none-match", &etag)
            .send()
    };
    assert_eq!(revalidate().await.unwrap().status(), 304);

    let other = Clip::seeded(2, 1000, 1);
    origin.run(&["add", &other.path]);
    assert_eq!(revalidate().await.unwrap().bytes().await.unwrap(), other.segments[0]);
}

#[tokio::test]
async fn headers_suit_players_in_browsers() {
    let clip = Clip::new(1, 1000);
    clip.write("page.HTML", "<script></script>");
    clip.write("live.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\n0.ts\n");
    let origin = Origin::start(&[&clip.path, "--max-age", "90"]);
    for (file, content_type, cache_control) in [
        ("0.ts", "video/mp2t", "max-age=90"),
        ("index.m3u8", "application/vnd.apple.mpegurl", "max-age=90"),
        ("live.m3u8", "application/vnd.apple.mpegurl", "max-age=3"),
        ("page.HTML", "text/html; charset=utf-8", "max-age=90"),
        ("absent.ts", "application/problem+json", "no-store"),
    ] {
        let response =
            origin.request(Method::HEAD, &format!("/media/clip/{file}")).send().await.unwrap();
        let expected = [content_type, cache_control, "*", "nosniff", "sandbox"];
        let names = [
            "content-type",
            "cache-control",
            "access-control-allow-origin",
            "x-content-type-options",
            "content-security-policy",
        ];
        assert_eq!(names.map(|name| header(&response, name)), expected);
        assert_ne!(header(&response, "content-length"), "0");
    }
    for route in ["/media/clip/0.ts", "/window/clip/index", "/plan/clip/index"] {
        let response = origin.request(Method::OPTIONS, route).send().await.unwrap();
        let allowed = header(&response, "access-control-allow-headers");
        assert!(allowed.contains("Range") && allowed.contains("CMCD-Request"));
    }
}

#[tokio::test]
async fn with_every_holder_out_the_answer_is_503_and_never_a_wrong_body() {
    let clip = Clip::new(3, 100_000);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    for (backend, mode) in [(2, "corrupt"), (3, "cut"), (4, "down")] {
        origin.fault(backend, json!({"mode": mode})).await;
    }
    let response = origin.get("/media/clip/2.ts").await;
    assert_eq!(header(&response, "retry-after"), "1");
    problem(response, 503).await;

    // Either the status says so, or the body is cut off; it never looks complete.
    let window = async {
        origin
            .request(Method::GET, "/window/clip/index?segments=0-2")
            .send()
            .await?
            .error_for_status()?
            .bytes()
            .await
    };
    assert!(window.await.is_err());
    assert_eq!(origin.get("/readyz").await.status(), 200);

    // Holders that are marked down are tried all the same.
    eventually("backend 4 is down", async || origin.of_backends("state").await[4] == "down").await;
    origin.change(Method::DELETE, "/api/backends/4/fault", "").await;
    assert!(origin.bytes("/media/clip/2.ts").await == clip.segments[2]);
}

#[tokio::test]
async fn paths_are_decoded_once_and_stay_inside_the_title() {
    let clip = Clip::new(1, 10);
    for name in ["a+b.ts", "a b.ts", "a%20b.ts", "é.ts"] {
        clip.write(name, name);
    }
    let origin = Origin::start(&[&clip.path]);
    for (url, name) in [
        ("a+b.ts", "a+b.ts"),
        ("a%20b.ts", "a b.ts"),
        ("a%2520b.ts", "a%20b.ts"),
        ("%C3%A9.ts", "é.ts"),
    ] {
        assert_eq!(text(&origin.bytes(&format!("/media/clip/{url}")).await), name);
    }
    for url in
        ["clip/..%2F..%2Ftoken", "..%2Fbackend-0/stripecast.json", "clip/%00", "clip/", "clip"]
    {
        problem(origin.get(&format!("/media/{url}")).await, 404).await;
    }
}
