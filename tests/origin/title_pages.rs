//! The list of titles in pages: in the API, in the commands and in the event stream.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};

use futures_util::{StreamExt, stream};
use reqwest::{Method, Response};
use serde_json::{Value, json};

use crate::common::clip::Clip;
use crate::common::*;

async fn add_titles(origin: &Origin, names: &[impl AsRef<str>]) {
    let archive = Clip::new(1, 10).tar();
    let add = async |name: &str| {
        let path = format!("/api/titles/{name}");
        assert_eq!(origin.change(Method::PUT, &path, archive.clone()).await.status(), 201);
    };
    stream::iter(names).for_each_concurrent(16, |name| add(name.as_ref())).await;
}

async fn make_private(origin: &Origin, name: &str) {
    let path = format!("/api/titles/{name}");
    assert_eq!(origin.change(Method::PATCH, &path, r#"{"private": true}"#).await.status(), 200);
}

fn names(titles: &Value) -> Vec<&str> {
    titles.as_array().unwrap().iter().map(|title| title["name"].as_str().unwrap()).collect()
}

/// The `titles` events of one stream.
struct TitleEvents {
    response: Response,
    unread: String,
}

impl TitleEvents {
    async fn open(origin: &Origin, query: &str) -> Self {
        Self { response: origin.get(&format!("/api/events{query}")).await, unread: String::new() }
    }

    async fn next(&mut self) -> Value {
        loop {
            while let Some(end) = self.unread.find("\n\n") {
                let message: String = self.unread.drain(..end + 2).collect();
                if let Some(data) = message.strip_prefix("event: titles\ndata: ") {
                    return serde_json::from_str(data).unwrap();
                }
            }
            self.unread += &text(&self.response.chunk().await.unwrap().unwrap());
        }
    }
}

#[tokio::test]
async fn a_page_has_the_titles_asked_for_and_no_sign_of_a_private_one() {
    let origin = Origin::start(PLAIN);
    add_titles(&origin, &["a", "b 1", "b 2", "b 3", "c", "d", "Über"]).await;
    make_private(&origin, "b 2").await;
    make_private(&origin, "d").await;

    for (query, wanted, next) in [
        ("", vec!["a", "b 1", "b 3", "c", "Über"], None),
        ("limit=2", vec!["a", "b 1"], Some("b 1")),
        ("limit=2&after=b%201", vec!["b 3", "c"], Some("c")),
        ("limit=2&after=c", vec!["Über"], None),
        ("limit=2&prefix=b&after=a", vec!["b 1", "b 3"], None),
        ("prefix=b&after=b%201", vec!["b 3"], None),
        ("prefix=a&after=b", vec![], None),
        ("prefix=U%CC%88", vec!["Über"], None),
        ("search=B&limit=2", vec!["b 1", "b 3"], Some("b 3")),
        ("short=true", vec![], None),
    ] {
        let page = origin.json(&format!("/api/titles?{query}")).await;
        assert_eq!((names(&page["titles"]), page["next"].as_str()), (wanted, next), "{query}");
    }
    for query in ["limit=0", "limit=1001", "limit=many"] {
        problem(origin.get(&format!("/api/titles?{query}")).await, 400).await;
    }
}

#[tokio::test]
async fn a_watcher_of_a_page_hears_only_of_that_page_and_its_own_title() {
    let origin = Origin::start(PLAIN);
    add_titles(&origin, &["b", "c", "d", "e"]).await;
    let mut events = TitleEvents::open(&origin, "?limit=2&title=e").await;
    let first = events.next().await;
    assert_eq!(names(&first["changed"]), ["b", "c", "e"]);
    assert_eq!(first["page"], json!({"names": ["b", "c"], "next": "c"}));

    add_titles(&origin, &["f"]).await;
    add_titles(&origin, &["a"]).await;
    let second = events.next().await;
    assert_eq!((names(&second["changed"]), &second["removed"]), (vec!["a"], &json!(["c"])));

    make_private(&origin, "e").await;
    assert_eq!(events.next().await, json!({"changed": [], "removed": ["e"]}));
}

#[tokio::test]
async fn a_library_of_more_than_a_page_is_listed_watched_and_counted_whole() {
    let origin = Origin::start(&["-k", "1", "-r", "0"]);
    let all: Vec<_> = (0..1010).map(|number| format!("{number:04}")).collect();
    add_titles(&origin, &all).await;
    make_private(&origin, "1009").await;
    let public = &all[..1009];

    let listing = origin.json("/api/titles").await;
    assert_eq!(names(&listing["titles"]), public);
    assert!(listing.get("next").is_none());
    assert_eq!(names(&origin.run(&["ls"])["titles"]), all);
    eventually("the totals are new", async || origin.run(&["status"])["library"]["titles"] == 1010)
        .await;
    assert_eq!(origin.json("/api/backends").await["library"]["titles"], 1009);

    let mut events = TitleEvents::open(&origin, "").await;
    let (first, second) = (events.next().await, events.next().await);
    assert_eq!(names(&first["changed"]), public[..1000]);
    assert_eq!(names(&second["changed"]), public[1000..]);

    origin.run(&["rm", "0000"]);
    origin.run(&["rm", "1008"]);
    let mut removed = BTreeSet::new();
    while removed.len() < 2 {
        let event = events.next().await;
        assert_eq!(event["changed"], json!([]));
        removed.extend(serde_json::from_value::<Vec<String>>(event["removed"].clone()).unwrap());
    }
    assert_eq!(Vec::from_iter(removed), ["0000", "1008"]);

    origin.take_down(&[0]).await;
    eventually("every title is short", async || {
        origin.metric("titles_short_of_copies").await == 1007.0
    })
    .await;
}

#[tokio::test]
async fn commands_work_with_an_origin_that_knows_nothing_of_pages() {
    let origin = Origin::start(PLAIN);
    add_titles(&origin, &["safe", "short"]).await;
    let mut titles = origin.json("/api/titles").await;
    titles["titles"][1]["survives"] = 1.into();
    let mut backends = origin.json("/api/backends").await;
    backends["authorized"] = true.into();
    backends.as_object_mut().unwrap().retain(|key, _| key != "library" && key != "healing");

    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let lines = BufReader::new(&client).lines().map_while(Result::ok);
            let head: String = lines.take_while(|line| !line.is_empty()).collect();
            let body = if head.starts_with("GET /api/titles") { &titles } else { &backends };
            write!(client, "HTTP/1.1 200 OK\r\nconnection: close\r\n\r\n{body}").unwrap();
        }
    });
    let run = |args: &[&str]| -> Value {
        let flags = ["--json", "--origin", &url, "--token", TOKEN];
        serde_json::from_slice(&program().args(args).args(flags).output().unwrap().stdout).unwrap()
    };
    assert_eq!(names(&run(&["ls"])["titles"]), ["safe", "short"]);
    assert_eq!(names(&run(&["status", "--check"])["titles"]), ["short"]);
}
