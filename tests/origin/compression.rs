//! Text is compressed for clients that ask, once, and video never is.

use std::io::Read;

use flate2::read::GzDecoder;
use futures_util::future::join_all;
use reqwest::{Method, RequestBuilder, Response};

use crate::common::clip::{Clip, noise, playlist};
use crate::common::*;

const PLAYLIST: &str = "/media/clip/index.m3u8";

fn asking(origin: &Origin, method: Method, path: &str) -> RequestBuilder {
    origin.request(method, path).header("accept-encoding", "gzip, deflate, br")
}

async fn get_asking(origin: &Origin, path: &str) -> Response {
    asking(origin, Method::GET, path).send().await.unwrap()
}

/// The plain bytes of a reply that must be compressed.
async fn decompress(response: Response) -> Vec<u8> {
    assert_eq!(header(&response, "content-encoding"), "gzip");
    assert_eq!(header(&response, "vary"), "Accept-Encoding");
    let mut plain = Vec::new();
    GzDecoder::new(&*response.bytes().await.unwrap()).read_to_end(&mut plain).unwrap();
    plain
}

fn is_plain(response: &Response) -> bool {
    response.status().is_success() && !response.headers().contains_key("content-encoding")
}

#[tokio::test]
async fn text_is_compressed_once_and_nothing_else_is() {
    let clip = Clip::new(30, 1000);
    clip.write("en.vtt", "WEBVTT\n\n00:00.000 --> 00:01.000\nHello\n".repeat(1000));
    clip.write("chapters.json", format!("{:?}", [1; 100]));
    clip.write("tiny.json", "{}");
    clip.write("huge.json", vec![b' '; (8 << 20) + 1]);

    for cache in ["0", "64MiB"] {
        let origin = Origin::start(&[&clip.path, "--cache", cache]);
        for prefix in ["/media/clip", "/console/media/clip"] {
            for name in ["index.m3u8", "en.vtt", "chapters.json"] {
                let path = format!("{prefix}/{name}");
                for response in join_all((0..8).map(|_| get_asking(&origin, &path))).await {
                    assert_eq!(decompress(response).await, origin.bytes(&path).await);
                }
            }
            for name in ["0.ts", "tiny.json", "huge.json"] {
                let response = get_asking(&origin, &format!("{prefix}/{name}")).await;
                assert!(is_plain(&response), "{response:?}");
                assert_eq!(response.headers().contains_key("vary"), name != "0.ts");
            }
        }
        assert_eq!(origin.metric("compressions_total").await, 3.0);
    }
}

#[tokio::test]
async fn each_form_has_its_own_etag_and_ranges_are_of_the_plain_one() {
    let clip = Clip::new(30, 100);
    let origin = Origin::start(&[&clip.path]);
    let head = asking(&origin, Method::HEAD, PLAYLIST).send().await.unwrap();
    let compressed = get_asking(&origin, PLAYLIST).await;
    for name in ["etag", "content-length", "content-encoding", "content-type", "vary"] {
        assert_eq!(header(&head, name), header(&compressed, name));
    }

    let refusing = origin.request(Method::GET, PLAYLIST).header("accept-encoding", "gzip;q=0, *");
    let plain = refusing.send().await.unwrap();
    assert!(is_plain(&plain) && header(&plain, "vary") == "Accept-Encoding");
    assert!(compressed.content_length() < plain.content_length());

    let (plain_tag, gzip_tag) = (header(&plain, "etag"), header(&compressed, "etag"));
    for (accepted, tag, status) in [
        ("gzip", gzip_tag, 304),
        ("gzip", plain_tag, 200),
        ("identity", gzip_tag, 200),
        ("identity", plain_tag, 304),
    ] {
        let request = origin.request(Method::GET, PLAYLIST).header("accept-encoding", accepted);
        let response = request.header("if-none-match", tag).send().await.unwrap();
        assert_eq!(response.status(), status, "{accepted} {tag}");
        assert_eq!(header(&response, "vary"), "Accept-Encoding");
    }

    for (tag, expected) in [(plain_tag, "#EXTM3U"), (gzip_tag, &playlist(0..30, true))] {
        let request = asking(&origin, Method::GET, PLAYLIST).header("range", "bytes=0-6");
        let response = request.header("if-range", tag).send().await.unwrap();
        assert!(is_plain(&response));
        assert_eq!(response.text().await.unwrap(), expected);
    }
}

#[tokio::test]
async fn a_new_version_is_compressed_anew_and_may_depend_on_the_compressed_etag() {
    let origin = Origin::start(PLAIN);
    let path = "/media/show/notes.txt";
    origin.change(Method::PUT, path, "one ".repeat(100)).await;
    let tag = header(&get_asking(&origin, path).await, "etag").to_owned();

    for status in [204, 412] {
        let request = origin.request(Method::PUT, path).bearer_auth(TOKEN).header("if-match", &tag);
        assert_eq!(request.body("two ".repeat(100)).send().await.unwrap().status(), status);
    }
    assert_eq!(text(&decompress(get_asking(&origin, path).await).await), "two ".repeat(100));
}

#[tokio::test]
async fn the_json_of_the_api_is_compressed() {
    let clip = Clip::new(600, 10);
    let origin = Origin::start(&[&clip.path]);
    for path in ["/api/openapi.json", "/api/titles/clip", "/plan/clip/index?segments=0-9"] {
        let plain = origin.bytes(path).await;
        let response = get_asking(&origin, path).await;
        let head = asking(&origin, Method::HEAD, path).send().await.unwrap();
        assert_eq!(header(&head, "content-length"), header(&response, "content-length"));
        assert_eq!(decompress(response).await, plain);
    }
    assert_eq!(origin.metric("compressions_total").await, 3.0);

    let list = "/api/titles/clip/files";
    assert_eq!(decompress(get_asking(&origin, list).await).await, origin.bytes(list).await);

    let title = "/api/titles/clip";
    let tag = header(&get_asking(&origin, title).await, "etag").to_owned();
    assert_ne!(header(&origin.get(title).await, "etag"), tag);
    let removal = origin.request(Method::DELETE, title).bearer_auth(TOKEN).header("if-match", tag);
    assert_eq!(removal.send().await.unwrap().status(), 204);
}

#[tokio::test]
async fn vary_names_both_the_encoding_and_the_site() {
    let clip = Clip::new(30, 100);
    let origin = Origin::start(&[&clip.path, "--cors-origin", "https://a.example"]);
    for path in [PLAYLIST, "/plan/clip/index?segments=0-9"] {
        let response = get_asking(&origin, path).await;
        let lines = Vec::from_iter(response.headers().get_all("vary"));
        assert_eq!(lines, ["Accept-Encoding, Origin"]);
    }
}

#[tokio::test]
async fn compressed_texts_count_as_memory_and_their_cache_is_bounded() {
    const MIB: usize = 1 << 20;
    let clip = Clip::new(1, 100);
    for number in 0..10 {
        clip.write(&format!("{number}.txt"), noise(2 * MIB, number));
    }
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    for number in 0..10 {
        let response = get_asking(&origin, &format!("/media/clip/{number}.txt")).await;
        assert!(decompress(response).await == noise(2 * MIB, number));
    }

    let used = async || origin.metric("memory_bytes").await as usize;
    eventually("only the cache has memory", async || (8 * MIB..16 * MIB).contains(&used().await))
        .await;
    origin.change(Method::DELETE, "/api/cache", "").await;
    eventually("the memory is free", async || used().await < MIB).await;
}
