//! Real requests and replies, checked against the document.

use std::collections::BTreeSet;

use reqwest::{Method, Response};
use serde_json::{Value, json};

use super::operations::{Operation, operations};
use super::schema::check;
use crate::common::clip::{Clip, playlist};
use crate::common::{DEMO, Origin, PLAIN, header, text};

/// Each request is an operation, a query and a JSON body. [`fill_in`] gives the path's parameters.
const REQUESTS: &[(&str, &str, &str)] = &[
    ("GET /", "", ""),
    ("GET /static/{file}", "", ""),
    ("GET /watch/{title}", "", ""),
    ("GET /healthz", "", ""),
    ("GET /readyz", "", ""),
    ("GET /metrics", "", ""),
    ("GET /time", "", ""),
    ("GET /media/{title}/{path}", "", ""),
    ("GET /play/{title}/{path}", "", ""),
    ("GET /window/{title}/{track}", "?segments=0-2&format=tar", ""),
    ("PROPFIND /media/{title}/{path}", "", ""),
    ("MKCOL /media/{title}/{path}", "", ""),
    ("GET /api/origin", "", ""),
    ("GET /api/players", "", ""),
    ("GET /api/refusals", "", ""),
    ("GET /api/uploads", "", ""),
    ("GET /api/titles", "", ""),
    ("GET /api/titles", "?limit=1", ""),
    ("GET /api/titles/{title}", "", ""),
    ("GET /api/titles/{title}/files", "", ""),
    ("GET /api/titles/{title}/tracks/{track}", "", ""),
    ("PATCH /api/titles/{title}", "", r#"{"private": false, "keep": "2h"}"#),
    ("POST /api/titles/{title}/key", "", ""),
    ("POST /api/titles/{title}/sign", "", r#"{"expires": "1h"}"#),
    ("POST /api/titles/{title}/sign", "", r#"{"expires": 60}"#),
    ("POST /api/titles/{title}/check", "", ""),
    ("POST /api/repair", "", ""),
    ("POST /api/reshape", "", r#"{"layout": "ring", "dry_run": true}"#),
    ("GET /plan/{title}/{track}", "?segments=0-2&down=1", ""),
    ("PUT /api/backends/{id}/fault", "", r#"{"mode": "slow", "latency_ms": 1}"#),
    ("GET /api/backends", "", ""),
    ("DELETE /api/backends/{id}/fault", "", ""),
];

/// The operations that answer with JSON, and that [`REQUESTS`] need not have.
const CHECKED_ELSEWHERE: [&str; 4] = [
    "PUT /api/titles/{title}",
    "PUT /api/titles/{title}/video",
    "GET /s/{jwt}/plan/{title}/{track}",
    "GET /api/openapi.json",
];

#[tokio::test]
async fn requests_and_their_replies_fit_their_schemas() {
    let origin = start_origin().await;
    let document = origin.json("/api/openapi.json").await;

    for (name, query, body) in REQUESTS {
        if !body.is_empty() {
            let content = &find(&document, name)["requestBody"]["content"];
            let schema = &content["application/json"]["schema"];
            assert_fits(&document, schema, &serde_json::from_str(body).unwrap(), name);
        }
        let (method, path) = name.split_once(' ').unwrap();
        let reply = origin.change(method.parse().unwrap(), &(fill_in(path) + query), *body).await;
        assert!(reply.status().is_success(), "{name}: {}", reply.text().await.unwrap());
        assert_reply_fits(&document, name, reply).await;
    }

    let added = origin.change(Method::PUT, "/api/titles/clip", Clip::new(2, 100).tar()).await;
    assert_reply_fits(&document, "PUT /api/titles/{title}", added).await;
    let conflict = origin.get("/plan/demo/360p?segments=0,3&down=3,4&strict=true").await;
    assert_eq!(conflict.status(), 409);
    assert_reply_fits(&document, "GET /plan/{title}/{track}", conflict).await;

    for Operation { name, description } in operations(&document) {
        let has_json = description["responses"]["200"]["content"].to_string().contains("json\"");
        let is_checked = REQUESTS.iter().any(|(checked, ..)| *checked == name)
            || CHECKED_ELSEWHERE.contains(&name.as_str());
        assert!(is_checked || !has_json, "add a request for {name}");
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn the_replies_about_uploaded_videos_fit_their_schemas() {
    let origin = Origin::start(PLAIN);
    let document = origin.json("/api/openapi.json").await;
    let read = |file| std::fs::read(format!("{DEMO}/180p/{file}")).unwrap();
    let video = [read("init.mp4"), read("0.m4s")].concat();

    for (title, body) in [("film", video), ("broken", b"not a video".to_vec())] {
        let reply = origin.change(Method::PUT, &format!("/api/titles/{title}/video"), body).await;
        assert_reply_fits(&document, "PUT /api/titles/{title}/video", reply).await;
    }
    assert_eq!(origin.json("/api/titles").await["titles"][0]["name"], "film");
    let uploads = origin.change(Method::GET, "/api/uploads", "").await;
    assert_reply_fits(&document, "GET /api/uploads", uploads).await;
}

#[tokio::test]
async fn every_kind_of_event_fits_the_schema() {
    let origin = start_origin().await;
    let document = origin.json("/api/openapi.json").await;
    let content = &find(&document, "GET /api/events")["responses"]["200"]["content"];
    let schema = &content["text/event-stream"]["schema"];
    let kinds = document["components"]["schemas"]["ServerEvent"]["oneOf"].as_array().unwrap();

    let mut stream = origin.change(Method::GET, "/api/events?limit=1", "").await;
    origin.bytes("/window/demo/360p?segments=0-2").await;
    let (mut received, mut seen) = (String::new(), BTreeSet::new());
    while seen.len() < kinds.len() {
        let Some((event, rest)) = received.split_once("\n\n") else {
            received += &text(&stream.chunk().await.unwrap().unwrap());
            continue;
        };
        let (name, data) = event.trim_start_matches("event: ").split_once("\ndata: ").unwrap();
        let data: Value = serde_json::from_str(data).unwrap();
        assert_fits(&document, schema, &json!({"event": name, "data": data}), name);
        seen.insert(name.to_owned());
        received = rest.to_owned();
    }
}

/// An origin with parity, a live title and a refused upload, so that optional fields are present.
async fn start_origin() -> Origin {
    let origin = Origin::start(&[DEMO, "--layout", "parity"]);
    origin.change(Method::PUT, "/media/live/0.ts", "video").await;
    origin.change(Method::PUT, "/media/live/index.m3u8", playlist(0..1, false)).await;
    origin.change(Method::PUT, "/ingest/wrong-key/live/1.ts", "video").await;
    origin
}

fn fill_in(path: &str) -> String {
    let path = path.replace("{title}", "demo").replace("{track}", "360p").replace("{id}", "0");
    path.replace("{path}", "master.m3u8").replace("{file}", "icon.svg")
}

fn find<'a>(document: &'a Value, name: &str) -> &'a Value {
    let operation = operations(document).into_iter().find(|operation| operation.name == name);
    operation.unwrap_or_else(|| panic!("the document lacks {name}")).description
}

/// Checks the reply's status and media type, and its body if that is JSON or lines of JSON.
async fn assert_reply_fits(document: &Value, name: &str, reply: Response) {
    let status = if reply.status().is_success() {
        reply.status().as_str().to_owned()
    } else {
        "default".into()
    };
    let response = &find(document, name)["responses"][&status];
    assert!(response.is_object(), "{name} has no status {status}");
    let Some(content) = response["content"].as_object() else {
        assert_eq!(reply.text().await.unwrap(), "", "{name}");
        return;
    };

    let media_type = header(&reply, "content-type").split(';').next().unwrap().to_owned();
    let described = content.get(&media_type).or(content.get("*/*"));
    let schema = &described.unwrap_or_else(|| panic!("{name} has no {media_type}"))["schema"];
    if media_type.ends_with("json") {
        let body = reply.text().await.unwrap();
        assert!(!body.is_empty(), "{name}");
        for value in serde_json::Deserializer::from_str(&body).into_iter() {
            assert_fits(document, schema, &value.unwrap(), name);
        }
    }
}

fn assert_fits(document: &Value, schema: &Value, value: &Value, name: &str) {
    if let Err(error) = check(document, schema, value) {
        panic!("{name}: {error}\nin {value}");
    }
}
