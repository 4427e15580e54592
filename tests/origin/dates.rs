//! `Last-Modified`, and the conditions on it.

use httpdate::parse_http_date;
use reqwest::{Method, Response};

use crate::common::clip::Clip;
use crate::common::*;

const LONG_AGO: &str = "Sun, 06 Nov 1994 08:49:37 GMT";

async fn get_with(origin: &Origin, path: &str, headers: &[(&str, &str)]) -> Response {
    let mut request = origin.request(Method::GET, path);
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    request.send().await.unwrap()
}

/// The `Last-Modified` of `path`, which must not be later than the reply's `Date`.
async fn date_of(origin: &Origin, path: &str) -> String {
    let response = origin.get(path).await;
    let modified = header(&response, "last-modified");
    let sent = header(&response, "date");
    assert!(parse_http_date(modified).unwrap() <= parse_http_date(sent).unwrap(), "{response:?}");
    modified.into()
}

#[tokio::test]
async fn every_origin_gives_the_same_date_and_honours_conditions_on_it() {
    let clip = Clip::new(3, 100);
    let mut origin = Origin::start(&[&clip.path]);
    let date = date_of(&origin, "/media/clip/0.ts").await;
    eventually("the clock has moved on", async || {
        header(&origin.get("/healthz").await, "date") != date
    })
    .await;
    origin.restart(PLAIN);
    let follower = origin.beside(&["--read-only"]);

    for origin in [&origin, &follower] {
        for path in ["/media/clip/0.ts", "/window/clip/index?segments=0-1"] {
            assert_eq!(date_of(origin, path).await, date);
            for (headers, status) in [
                (&[("if-modified-since", &*date)][..], 304),
                (&[("if-modified-since", LONG_AGO)], 200),
                (&[("if-modified-since", &date), ("if-none-match", "\"other\"")], 200),
                (&[("if-unmodified-since", &date)], 200),
                (&[("if-unmodified-since", LONG_AGO)], 412),
                (&[("range", "bytes=0-9"), ("if-range", &date)], 206),
                (&[("range", "bytes=0-9"), ("if-range", LONG_AGO)], 200),
            ] {
                assert_eq!(get_with(origin, path, headers).await.status(), status, "{headers:?}");
            }
        }
    }

    for (if_range, expected) in [(&*date, clip.joined([1])), (LONG_AGO, clip.joined(0..3))] {
        let headers = [("range", "segments=1-1"), ("if-range", if_range)];
        let response = get_with(&origin, "/window/clip/index", &headers).await;
        assert_eq!(response.bytes().await.unwrap(), expected);
    }
}

#[tokio::test]
async fn the_date_of_an_earlier_version_never_stands_for_a_later_one() {
    let origin = Origin::start(PLAIN);
    let path = "/media/show/poster.jpg";
    let mut earlier_dates = Vec::<String>::new();
    for version in 0..12 {
        match version {
            4 => assert!(origin.change(Method::DELETE, path, "").await.status().is_success()),
            8 => drop(origin.run(&["rm", "show"])),
            _ => {}
        }
        let body = format!("version {version}");
        assert!(origin.change(Method::PUT, path, body.clone()).await.status().is_success());

        for date in &earlier_dates {
            let response = get_with(&origin, path, &[("if-modified-since", date)]).await;
            assert_eq!(response.text().await.unwrap(), body);
            let resumed = [("range", "bytes=1-"), ("if-range", date)];
            assert_eq!(get_with(&origin, path, &resumed).await.status(), 200);
        }
        earlier_dates.push(date_of(&origin, path).await);
    }
}

#[tokio::test]
async fn a_change_can_depend_on_a_date() {
    let origin = Origin::start(PLAIN);
    let path = "/media/show/poster.jpg";
    origin.change(Method::PUT, path, "one").await;
    let date = date_of(&origin, path).await;
    let change = async |method, path, since: &str| {
        let request = origin.request(method, path).bearer_auth(TOKEN).body("two");
        request.header("if-unmodified-since", since).send().await.unwrap().status()
    };

    assert_eq!(change(Method::PUT, path, LONG_AGO).await, 412);
    assert_eq!(change(Method::DELETE, "/api/titles/show", LONG_AGO).await, 412);
    assert_eq!(change(Method::PUT, path, &date).await, 204);
    assert_eq!(change(Method::DELETE, path, &date).await, 412);
    assert_eq!(origin.bytes(path).await, b"two");
}
