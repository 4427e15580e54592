//! Rules of RFC 9110 that hold on every route of their kind.

use reqwest::Method;

use crate::common::*;

#[tokio::test]
async fn a_304_has_no_length_of_its_own() {
    let origin = Origin::start(&[DEMO]);
    for path in ["/window/demo/360p?segments=1", "/media/demo/master.m3u8"] {
        let head = client().head(origin.url(path)).header("if-none-match", "*");
        let reply = head.send().await.unwrap();
        assert_eq!(reply.status(), 304, "{path}");
        assert_eq!(reply.headers().get("content-length"), None, "{path}");
    }
}

#[tokio::test]
async fn a_patch_is_made_only_if_its_condition_holds() {
    let origin = Origin::start(&[DEMO]);
    let etag = origin.get("/api/titles/demo").await.headers()["etag"].to_str().unwrap().to_owned();
    for (condition, status, keep) in [("\"other\"", 412, "0"), (&etag, 200, "2h")] {
        let patch = client().request(Method::PATCH, origin.url("/api/titles/demo"));
        let patch =
            patch.bearer_auth(TOKEN).header("if-match", condition).body(r#"{"keep": "2h"}"#);
        assert_eq!(patch.send().await.unwrap().status(), status);
        assert_eq!(origin.json("/api/titles/demo").await["keep"], keep);
    }
}
