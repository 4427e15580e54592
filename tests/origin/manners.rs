//! What the origin tells pages, CDNs and the users behind a proxy.

use std::sync::Arc;

use reqwest::{Method, Response};

use crate::common::clip::Clip;
use crate::common::{Origin, TOKEN, header, program, text};

async fn get_with(origin: &Origin, path: &str, name: &str, value: &str) -> Response {
    origin.request(Method::GET, path).header(name, value).send().await.unwrap()
}

#[tokio::test]
async fn only_listed_sites_may_read_and_they_may_send_credentials() {
    let clip = Clip::new(2, 100);
    let sites = ["--cors-origin", "https://a.example/", "--cors-origin", "http://b.example:81"];
    let origin = Origin::start(&[&[&*clip.path], &sites[..]].concat());

    for path in ["/media/clip/0.ts", "/media/clip/absent.ts", "/window/clip/index?segments=0"] {
        for site in ["https://a.example", "http://b.example:81"] {
            let response = get_with(&origin, path, "origin", site).await;
            assert_eq!(header(&response, "access-control-allow-origin"), site);
            assert_eq!(header(&response, "access-control-allow-credentials"), "true");
            assert_eq!(header(&response, "vary"), "Origin");
        }
        for site in ["https://a.example.net", "http://a.example", "null"] {
            let response = get_with(&origin, path, "origin", site).await;
            assert!(!response.headers().contains_key("access-control-allow-origin"), "{site}");
            assert_eq!(header(&response, "vary"), "Origin");
        }
    }

    let request = origin.request(Method::OPTIONS, "/media/clip/0.ts");
    let preflight = request.header("origin", "https://a.example").send().await.unwrap();
    assert_eq!(header(&preflight, "access-control-allow-origin"), "https://a.example");
    assert!(header(&preflight, "access-control-allow-headers").contains("Authorization"));
}

#[tokio::test]
async fn every_url_that_is_printed_or_returned_starts_with_the_public_one() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&[&clip.path, "--public-url", "https://tv.example/video/"]);
    let playlist = "https://tv.example/video/media/clip/index.m3u8";
    assert_eq!(origin.server.banner["titles"][0]["urls"][0], playlist);
    for command in [&["ls"][..], &["add", &clip.path]] {
        let output = text(&origin.command(command).output().unwrap().stdout);
        assert!(output.contains(playlist), "{output}");
    }

    let printed = origin.run(&["key", "show"]);
    let key = printed["key"].as_str().unwrap();
    assert_eq!(printed["url"], format!("https://tv.example/video/ingest/{key}/show/"));
    let request = origin.request(Method::POST, "/api/titles/show/key").bearer_auth(TOKEN);
    let returned: serde_json::Value = request.send().await.unwrap().json().await.unwrap();
    assert_eq!(returned, printed);
}

#[tokio::test]
async fn a_cdn_that_asks_is_told_of_the_next_segment() {
    let clip = Clip::new(3, 100);
    let origin = Origin::start(&[&clip.path]);
    for (file, enabled, expected) in [
        ("0.ts", "1", Some("1.ts")),
        ("1.ts", "1", Some("2.ts")),
        ("2.ts", "1", None),
        ("index.m3u8", "1", None),
        ("0.ts", "0", None),
    ] {
        let path = format!("/media/clip/{file}");
        let response =
            get_with(&origin, &path, "cdn-origin-assist-prefetch-enabled", enabled).await;
        let next = response.headers().get("cdn-origin-assist-prefetch-path");
        assert_eq!(next.map(|next| next.to_str().unwrap()), expected, "{file}");
    }
}

#[tokio::test]
async fn empty_variables_count_as_unset() {
    let mut command = program();
    for name in ["CORS_ORIGIN", "PUBLIC_URL", "SIGNING_KEY", "JWKS"] {
        command.env(format!("STRIPECAST_{name}"), "");
    }
    let clip = Clip::new(2, 100);
    let data = Arc::new(tempfile::tempdir().unwrap());
    let origin = Origin::start_as(command, data, "127.0.0.1:0", &[&clip.path]);
    assert_eq!(header(&origin.get("/media/clip/0.ts").await, "access-control-allow-origin"), "*");
}
