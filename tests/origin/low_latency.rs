//! Segments that are sent as they arrive, and `/play`, as they are on the wire.

use reqwest::Method;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::common::clip::{Clip, playlist};
use crate::common::{DEMO, Origin, PLAIN, TOKEN, eventually, header, problem, text};

/// Begins a chunked upload with `first` as its first chunk, and waits until the origin has that.
async fn begin_upload(origin: &Origin, path: &str, first: &str) -> TcpStream {
    let before = origin.metric("memory_bytes").await;
    let mut upload = TcpStream::connect(origin.address()).await.unwrap();
    let head = format!(
        "PUT {path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {TOKEN}\r\nTransfer-Encoding: chunked\r\n"
    );
    upload
        .write_all(format!("{head}\r\n{:x}\r\n{first}\r\n", first.len()).as_bytes())
        .await
        .unwrap();
    eventually("the chunk has come", async || origin.metric("memory_bytes").await > before).await;
    upload
}

#[tokio::test]
async fn a_segment_reaches_its_viewer_chunk_by_chunk() {
    let origin = Origin::start(&["--max-age", "600"]);
    let mut upload = begin_upload(&origin, "/media/show/1.m4s", "first").await;
    let mut response = origin.get("/media/show/1.m4s").await;
    assert_eq!(header(&response, "cache-control"), "max-age=0");
    assert_eq!(response.chunk().await.unwrap().unwrap(), "first");

    // HTTP/1.0 could not show a break, so this request waits for the stored segment.
    let mut old_client = TcpStream::connect(origin.address()).await.unwrap();
    old_client.write_all(b"GET /media/show/1.m4s HTTP/1.0\r\n\r\n").await.unwrap();

    upload.write_all(b"4\r\nlast\r\n0\r\n\r\n").await.unwrap();
    assert_eq!(response.bytes().await.unwrap(), "last");
    let mut reply = String::new();
    old_client.read_to_string(&mut reply).await.unwrap();
    assert!(reply.contains("content-length: 9") && reply.ends_with("firstlast"), "{reply}");
}

#[tokio::test]
async fn an_upload_that_breaks_aborts_its_viewer_and_stores_nothing() {
    let origin = Origin::start(PLAIN);
    let upload = begin_upload(&origin, "/media/show/1.m4s", "first").await;
    let response = origin.get("/media/show/1.m4s").await;
    drop(upload);
    assert!(response.bytes().await.is_err());
    problem(origin.get("/media/show/1.m4s").await, 404).await;
}

#[tokio::test]
async fn a_private_titles_arriving_segment_and_playlists_need_a_link() {
    let origin = Origin::start(PLAIN);
    origin.run(&["add", DEMO, "--private"]);
    let _upload = begin_upload(&origin, "/media/demo/new.m4s", "first").await;
    let token = origin.run(&["sign", "demo"])["token"].as_str().unwrap().to_owned();
    for path in ["/media/demo/new.m4s", "/play/demo/master.m3u8", "/play/demo/360p/index.m3u8"] {
        problem(origin.get(path).await, 404).await;
        assert_eq!(origin.get(&format!("/s/{token}{path}")).await.status(), 200, "{path}");
    }
}

#[tokio::test]
async fn refusals_have_their_statuses_and_say_why() {
    let clip = Clip::new(2, 1000);
    let origin = Origin::start(&[DEMO, &clip.path]);
    origin.change(Method::PUT, "/media/show/0.ts", "video").await;
    origin.change(Method::PUT, "/media/show/index.m3u8", playlist(0..1, false)).await;

    for (path, status, cause) in [
        ("show/index/index.m3u8?_HLS_part=1", 400, "needs _HLS_msn"),
        ("show/index/index.m3u8?_HLS_msn=3", 400, "more than two past"),
        ("show/index/index.m3u8?_HLS_msn=1", 503, "did not get that far"),
        ("demo/master.m3u8?start=soon", 400, "seconds from the title's start"),
        ("demo/master.m3u8?start=2030-01-01T00:00:00Z", 400, "pushed live"),
        ("demo/master.m3u8?start=500", 404, "from 0 to 48"),
        ("demo/720p/index.m3u8", 404, "no rendition"),
        ("clip/master.m3u8", 422, "neither MP4 nor MPEG-TS"),
    ] {
        let refusal = problem(origin.get(&format!("/play/{path}")).await, status).await;
        assert!(refusal["detail"].as_str().unwrap().contains(cause), "{path}: {refusal}");
    }
}

#[tokio::test]
async fn any_page_can_read_the_time_even_from_a_private_origin() {
    let origin = Origin::start(&["--private"]);
    let response = origin.get("/time").await;
    assert_eq!(header(&response, "access-control-allow-origin"), "*");
    assert_eq!(header(&response, "cache-control"), "no-store");
    let time =
        chrono::DateTime::parse_from_rfc3339(&text(&response.bytes().await.unwrap())).unwrap();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
    assert!((now - 60..=now).contains(&time.timestamp()));
}
