//! To someone without a token, a private title does not exist.

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};

use crate::common::clip::{Clip, playlist};
use crate::common::{Origin, PLAIN, TOKEN, eventually, header, problem, text};

/// The private title, and a name of the same length that no title has.
const NAME: &str = "merger";
const ABSENT: &str = "nobody";

/// Text that is in each file of the private title.
const CONTENT: &str = "confidential";

/// Adds a title whose files all hold [`CONTENT`].
fn add_private(origin: &Origin) {
    let clip = Clip::new(2, 100);
    clip.write("0.ts", CONTENT);
    clip.write("1.ts", CONTENT.repeat(2));
    clip.write("index.m3u8", format!("{}# {CONTENT}\n", playlist(0..2, true)));
    origin.run(&["add", &clip.path, "--title", NAME, "--private"]);
}

fn sign(origin: &Origin, args: &[&str]) -> String {
    origin.run(&[&["sign"], args].concat())["token"].as_str().unwrap().into()
}

async fn set_private(origin: &Origin, title: &str, private: bool) {
    let body = json!({"private": private}).to_string();
    let response = origin.change(Method::PATCH, &format!("/api/titles/{title}"), body).await;
    assert_eq!(response.json::<Value>().await.unwrap()["private"], private);
}

/// The status, headers and body of the reply, without its date. Of an event stream, this has the
/// first chunk, which describes the whole origin.
async fn whole_reply(request: RequestBuilder) -> String {
    let mut response = request.send().await.unwrap();
    response.headers_mut().remove("date");
    let head = format!("{} {:?}", response.status(), response.headers());
    let body = if head.contains("text/event-stream") {
        response.chunk().await.unwrap().unwrap_or_default()
    } else {
        response.bytes().await.unwrap()
    };
    format!("{head}\n{}", text(&body))
}

/// The path of a route of the OpenAPI document, with `secret` as its link's token or its key.
fn fill(template: &str, title: &str, secret: &str) -> String {
    let mut path = format!("{template}?segments=0");
    for (parameter, value) in [
        ("{title}", title),
        ("{jwt}", secret),
        ("{key}", secret),
        ("{track}", "index"),
        ("{path}", "0.ts"),
        ("{id}", "0"),
        ("{file}", "main.js"),
        ("{name}", "hls.js"),
    ] {
        path = path.replace(parameter, value);
    }
    assert!(!path.contains('{'), "give a value to each parameter of {template}");
    path
}

/// Tries every route with every method, and with each token that must not open the private title.
async fn walk_every_route(origin: &Origin) {
    add_private(origin);
    origin.run(&["add", &Clip::new(2, 100).path]);
    let key = origin.run(&["key", NAME])["key"].as_str().unwrap().to_owned();
    let own = sign(origin, &[NAME]);
    let foreign = sign(origin, &["clip"]);
    let expired = sign(origin, &[NAME, "--expires", "1s"]);
    eventually("the link expires", async || {
        origin.get(&format!("/s/{expired}/media/{NAME}/0.ts")).await.status() == 403
    })
    .await;

    // A failed upload puts the title's name on the list of uploads, if the machine has ffmpeg.
    origin
        .change(Method::PUT, &format!("/api/titles/{NAME}/video"), CONTENT)
        .await
        .bytes()
        .await
        .unwrap();

    let document = origin.change(Method::GET, "/api/openapi.json", "").await;
    let document: Value = document.json().await.unwrap();
    for route in ["/api/uploads", "/api/titles/{title}/video"] {
        assert!(document["paths"][route].is_object(), "{route} would not be tried");
    }
    let mut routes_with_content = 0;
    for template in document["paths"].as_object().unwrap().keys() {
        // With the right secret, the same paths do lead to the title.
        let secret = if template.contains("{key}") { &key } else { &own };
        let request = origin.request(Method::GET, &fill(template, NAME, secret));
        let reply = whole_reply(request.bearer_auth(TOKEN)).await;
        routes_with_content += usize::from(reply.contains(CONTENT));

        for token in [None, Some(&foreign), Some(&expired)] {
            for method in ["GET", "HEAD", "PUT", "POST", "PATCH", "DELETE", "OPTIONS", "PROPFIND"] {
                assert_hidden(origin, method, template, token.map(String::as_str)).await;
            }
        }
    }
    assert!(routes_with_content >= 7, "only {routes_with_content} routes were really tried");

    let log = origin.server.log();
    assert!(log.contains("/s/***/media/"), "{log}");
    for token in [own, foreign, expired] {
        assert!(!log.contains(token.rsplit('.').next().unwrap()), "a token is in the log");
    }
}

/// Checks that a route tells nothing of the private title, wherever `token` is put.
async fn assert_hidden(origin: &Origin, method: &str, template: &str, token: Option<&str>) {
    let mut templates = vec![template.to_owned()];
    if token.is_some() && !template.starts_with("/s/") {
        templates.push(format!("/s/{{jwt}}{template}"));
    }

    for template in templates {
        let ask = |title| {
            let path = fill(&template, title, token.unwrap_or("none"));
            let request = origin.request(method.parse().unwrap(), &path);
            whole_reply(match token {
                Some(token) => request.bearer_auth(token),
                None => request,
            })
        };
        let reply = ask(NAME).await;
        let case = format!("{method} {template} with {token:?}");
        assert!(!reply.contains(NAME) && !reply.contains(CONTENT), "{case}: {reply}");
        if template.contains("{title}") {
            assert_eq!(reply, ask(ABSENT).await, "{case}");
        }
    }
}

#[tokio::test]
async fn no_route_gives_away_a_private_title() {
    walk_every_route(&Origin::start(&["--access-log"])).await;
}

#[tokio::test]
async fn no_route_of_a_private_origin_gives_away_a_title() {
    walk_every_route(&Origin::start(&["--access-log", "--private"])).await;
}

#[tokio::test]
async fn a_private_origin_closes_all_but_its_health_checks() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&[&clip.path, "--private"]);
    assert_eq!(origin.server.banner["titles"][0]["private"], true);
    for path in ["/", "/metrics", "/api/titles", "/api/backends", "/api/events"] {
        problem(origin.get(path).await, 401).await;
        assert_eq!(origin.change(Method::GET, path, "").await.status(), 200, "{path}");
    }
    for path in ["/healthz", "/readyz"] {
        origin.bytes(path).await;
    }
    problem(origin.get("/media/clip/0.ts").await, 404).await;

    // The key must be in the store before any link is signed, because this origin cannot write it.
    let reader = origin.beside(&["--read-only", "--private"]);
    let token = sign(&reader, &["clip"]);
    assert_eq!(origin.bytes(&format!("/s/{token}/media/clip/0.ts")).await, clip.segments[0]);

    let key = origin.run(&["key", "show"])["key"].as_str().unwrap().to_owned();
    let upload = origin.request(Method::PUT, &format!("/ingest/{key}/show/0.ts")).body("video");
    assert_eq!(upload.send().await.unwrap().status(), 201);
}

#[tokio::test]
async fn totals_events_and_refusals_leave_out_a_private_title() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&[&clip.path]);
    let stored = origin.of_backends("stored_bytes").await;
    add_private(&origin);
    assert_eq!(origin.of_backends("stored_bytes").await, stored);
    assert_eq!(origin.metric("titles").await, 1.0);
    assert_eq!(origin.run(&["ls"])["titles"][1]["private"], true);

    let mut events = origin.get("/api/events").await;
    let token = sign(&origin, &[NAME]);
    origin.bytes(&format!("/s/{token}/media/{NAME}/0.ts")).await;
    for title in [NAME, ABSENT, "clip"] {
        let upload = origin.request(Method::PUT, &format!("/media/{title}/9.ts")).body("video");
        assert_eq!(upload.send().await.unwrap().status(), 401);
    }
    origin.bytes("/media/clip/0.ts").await;

    let mut seen = String::new();
    while !seen.contains("event: reads") || !seen.contains("9.ts") {
        seen += &text(&events.chunk().await.unwrap().unwrap());
    }
    assert!(!seen.contains(NAME) && !seen.contains(ABSENT), "{seen}");
    let refusals = origin.change(Method::GET, "/api/refusals", "").await;
    assert!(refusals.text().await.unwrap().contains(NAME));
}

#[tokio::test]
async fn privacy_comes_before_a_title_and_outlives_a_replace_a_removal_and_a_restart() {
    let clip = Clip::new(2, 100);
    let mut origin = Origin::start(PLAIN);
    set_private(&origin, "clip", true).await;
    let token = sign(&origin, &["clip"]);
    let link = format!("/s/{token}/media/clip/0.ts");

    for change in [&["add", &clip.path][..], &["add", &clip.path], &["rm", "clip"]] {
        origin.run(change);
        problem(origin.get("/media/clip/0.ts").await, 404).await;
    }
    origin.restart(&[&clip.path]);
    let reader = origin.beside(&["--read-only"]);
    for origin in [&origin, &reader] {
        problem(origin.get("/media/clip/0.ts").await, 404).await;
        assert_eq!(origin.bytes(&link).await, clip.segments[0]);
    }

    let for_operator = origin.change(Method::GET, "/media/clip/0.ts", "").await;
    assert_eq!(for_operator.status(), 200);
    assert_eq!(header(&for_operator, "cache-control"), "no-store");

    for body in ["", r#"{"private": "yes"}"#, r#"{"privat": true}"#] {
        problem(origin.change(Method::PATCH, "/api/titles/clip", body).await, 400).await;
    }
    set_private(&origin, "clip", false).await;
    assert_eq!(origin.bytes("/media/clip/0.ts").await, clip.segments[0]);
    assert_eq!(origin.json("/api/titles/clip").await["private"], false);
}

#[test]
fn an_export_of_a_private_title_warns_that_its_files_are_not() {
    let origin = Origin::start(PLAIN);
    add_private(&origin);
    let folder = tempfile::tempdir().unwrap();
    let output = origin.try_run(&["export", NAME, folder.path().to_str().unwrap()]);
    assert!(output.status.success() && text(&output.stderr).contains("add them with --private"));
}

#[tokio::test]
async fn a_private_stream_is_open_only_to_its_encoder_and_its_links() {
    let origin = Origin::start(PLAIN);
    let key = origin.run(&["key", "café", "--private"])["key"].as_str().unwrap().to_owned();
    for (file, body) in [("0.ts", CONTENT.to_owned()), ("index.m3u8", playlist(0..1, false))] {
        let upload = origin.request(Method::PUT, &format!("/ingest/{key}/café/{file}"));
        assert!(upload.body(body).send().await.unwrap().status().is_success());
    }

    let token = sign(&origin, &["café"]);
    // The second spelling has a combining accent, as macOS writes it.
    for name in ["café", "cafe\u{301}"] {
        problem(origin.get(&format!("/media/{name}/0.ts")).await, 404).await;
        for prefix in [format!("/ingest/{key}"), format!("/s/{token}/media")] {
            assert_eq!(text(&origin.bytes(&format!("{prefix}/{name}/0.ts")).await), CONTENT);
        }
    }

    let upload = origin.request(Method::PUT, &format!("/s/{token}/media/café/1.ts"));
    problem(upload.body("video").send().await.unwrap(), 403).await;
}
