//! The watch page as HTTP. `tests/browser/watch.test.js` plays it.

use std::net::TcpListener;

use reqwest::{Method, Response, Url};
use tempfile::TempDir;

use crate::common::clip::{Clip, playlist};
use crate::common::{DEMO, Origin, PLAIN, client, eventually, header, problem, program};

/// Asks for `path` as a browser does.
async fn open(origin: &Origin, path: &str) -> Response {
    origin.request(Method::GET, path).header("accept", "text/html").send().await.unwrap()
}

async fn html(origin: &Origin, path: &str, status: u16) -> String {
    let response = open(origin, path).await;
    assert_eq!(response.status(), status, "{path}");
    assert_eq!(header(&response, "content-type"), "text/html; charset=utf-8");
    assert_eq!(header(&response, "cache-control"), "no-store");
    assert_eq!(header(&response, "referrer-policy"), "no-referrer");
    // In a sandboxed frame the page has no origin, and must still be able to fetch itself.
    assert_eq!(header(&response, "access-control-allow-origin"), "*");
    let policy = header(&response, "content-security-policy");
    assert!(policy.starts_with("default-src 'none'"), "{policy}");
    assert!(!policy.contains("frame-ancestors") && !policy.contains("unsafe"), "{policy}");
    response.text().await.unwrap()
}

/// The values of every attribute called `name`.
fn attributes<'a>(html: &'a str, name: &str) -> Vec<&'a str> {
    let start = format!(" {name}=\"");
    let values = html.match_indices(&start).map(|(at, _)| &html[at + start.len()..]);
    values.map(|rest| rest.split('"').next().unwrap()).collect()
}

async fn sources(origin: &Origin, path: &str) -> Vec<String> {
    let page = html(origin, path, 200).await;
    attributes(&page, "data-sources")[0].split_whitespace().map(String::from).collect()
}

fn sign(origin: &Origin, args: &[&str]) -> String {
    origin.run(&[&["sign"], args].concat())["token"].as_str().unwrap().into()
}

#[tokio::test]
async fn an_added_title_plays_its_own_manifests_and_a_clip_the_origins() {
    let origin = Origin::start(&[DEMO]);
    assert_eq!(
        sources(&origin, "/watch/demo").await,
        ["../media/demo/master.m3u8", "../media/demo/manifest.mpd", "../play/demo/master.m3u8"]
    );

    let clip = sources(&origin, "/watch/demo?start=10&end=20&other=1").await;
    assert_eq!(clip, ["../play/demo/master.m3u8?start=10&amp;end=20"]);
    problem(origin.get("/watch/demo?start=soon").await, 400).await;
    assert!(html(&origin, "/watch/demo?start=soon", 400).await.contains("does not work"));
}

#[tokio::test]
async fn a_pushed_title_plays_the_origins_playlist_once_it_has_begun() {
    let origin = Origin::start(PLAIN);
    assert!(html(&origin, "/watch/match", 404).await.contains("has not begun"));

    origin.change(Method::PUT, "/media/match/0.ts", "segment").await.error_for_status().unwrap();
    let page = html(&origin, "/watch/match", 200).await;
    assert!(page.contains("This stream has not begun"), "{page}");
    assert_eq!(attributes(&page, "data-may-pass"), ["true"]);

    origin.change(Method::PUT, "/media/match/index.m3u8", playlist(0..1, false)).await;
    eventually("the page has the stream", async || {
        sources(&origin, "/watch/match").await
            == ["../play/match/master.m3u8", "../media/match/index.m3u8"]
    })
    .await;
}

#[tokio::test]
async fn a_name_with_markup_stays_text() {
    let origin = Origin::start(PLAIN);
    let clip = Clip::new(1, 100);
    clip.write("poster.jpg", "picture");
    origin.run(&["add", &clip.path, "--title", "\"><b>{notice}&"]);

    let name = "%22%3E%3Cb%3E%7Bnotice%7D%26";
    let page = html(&origin, &format!("/watch/{name}"), 200).await;
    assert!(page.contains("<h1>&quot;&gt;&lt;b&gt;{notice}&amp;</h1>"), "{page}");
    assert!(!page.contains("<b>"), "{page}");
    let poster = origin.url(&format!("/media/{name}/poster.jpg"));
    assert!(page.contains(&format!(r#"property="og:image" content="{poster}""#)), "{page}");
}

#[tokio::test]
async fn a_private_title_has_the_page_of_an_absent_one() {
    let origin = Origin::start(PLAIN);
    origin.run(&["add", &Clip::new(1, 100).path, "--private"]);
    assert_eq!(html(&origin, "/watch/clip", 404).await, html(&origin, "/watch/none", 404).await);
    problem(origin.get("/watch/clip").await, 404).await;
}

#[tokio::test]
async fn all_that_a_link_needs_is_open_on_a_private_origin_behind_a_prefix() {
    let clip = Clip::new(1, 100);
    clip.write("poster.jpg", "picture");
    clip.write("thumbnails.vtt", "WEBVTT\n");
    let origin = Origin::start(&[&clip.path, "--private"]);
    let path = format!("/s/{}/watch/clip", sign(&origin, &["clip"]));
    let page = html(&origin, &path, 200).await;
    assert!(page.contains("noindex") && !page.contains("og:image"), "{page}");

    let page_url = Url::parse(&origin.url(&format!("/prefix{path}"))).unwrap();
    for name in ["src", "href", "data-poster", "data-thumbnails", "data-sources"] {
        let values = attributes(&page, name);
        assert!(!values.is_empty(), "{name}");
        for value in values {
            let url = page_url.join(value.split(' ').next().unwrap()).unwrap();
            let path = url.path().strip_prefix("/prefix").unwrap();
            assert_eq!(origin.get(path).await.status(), 200, "{path}");
        }
    }
}

#[tokio::test]
async fn a_refused_link_is_explained_in_a_page() {
    let origin = Origin::start(&[DEMO]);
    let path = format!("/s/{}/watch/demo", sign(&origin, &["demo", "--expires", "1s"]));
    eventually("the link expires", async || origin.get(&path).await.status() == 403).await;

    let page = html(&origin, &path, 403).await;
    assert!(page.contains("This link has expired"), "{page}");
    assert_eq!(attributes(&page, "data-may-pass"), ["false"]);
    assert!(html(&origin, "/s/cut-off/watch/demo", 403).await.contains("the whole link"));
    problem(open(&origin, "/s/cut-off/media/demo/master.m3u8").await, 403).await;
}

#[tokio::test]
async fn only_the_current_version_of_a_file_is_cached_for_long() {
    let origin = Origin::start(&[DEMO]);
    let page = html(&origin, "/watch/demo", 200).await;
    for url in attributes(&page, "src") {
        let path = url.strip_prefix("..").unwrap();
        let request = || origin.request(Method::GET, path).header("accept-encoding", "gzip");
        let response = request().send().await.unwrap();
        assert_eq!(header(&response, "cache-control"), "max-age=31536000, immutable");
        assert_eq!(header(&response, "content-encoding"), "gzip");

        let again = request().header("if-none-match", header(&response, "etag"));
        assert_eq!(again.send().await.unwrap().status(), 304);
        let other_version = origin.get(&format!("{path}0")).await;
        assert_eq!(header(&other_version, "cache-control"), "no-cache");
    }
}

/// The build may or may not have been able to fetch the player, and each case has its promises.
#[tokio::test]
async fn the_player_is_served_whole_or_the_operator_is_told() {
    let origin = Origin::start(&[DEMO]);
    let is_built_in = html(&origin, "/watch/demo", 200).await.contains("players/shaka.js");
    for file in ["shaka.js", "shaka.css", "shaka-license.txt"] {
        let response = origin.get(&format!("/players/{file}")).await;
        assert_eq!(response.status(), if is_built_in { 200 } else { 404 }, "{file}");
        assert!(!response.text().await.unwrap().contains("fonts.gstatic.com"), "{file}");
    }
    eventually("the log agrees with the page", async || {
        origin.server.log().contains("no Shaka Player") != is_built_in
    })
    .await;
}

#[tokio::test]
async fn the_operator_can_give_the_player() {
    let folder = TempDir::new().unwrap();
    let package = folder.path().join("node_modules/shaka-player");
    std::fs::create_dir_all(package.join("dist")).unwrap();
    for file in ["dist/shaka-player.ui.js", "dist/controls.css", "LICENSE"] {
        std::fs::write(package.join(file), file).unwrap();
    }

    let origin = Origin::start(&[DEMO, "--players", folder.path().to_str().unwrap()]);
    assert!(html(&origin, "/watch/demo", 200).await.contains("players/shaka.js"));
    assert_eq!(origin.bytes("/players/shaka.js").await, b"dist/shaka-player.ui.js");
    assert!(!origin.server.log().contains("no Shaka Player"));
}

#[tokio::test]
async fn the_page_that_waits_for_the_store_gets_its_script() {
    let data = TempDir::new().unwrap();
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    // A read-only origin waits for ever for a writer to create its store.
    let mut serve = program();
    serve.args(["serve", "--read-only", "--listen", &address, "--data"]).arg(data.path());
    let _origin = tokio::process::Command::from(serve).kill_on_drop(true).spawn().unwrap();

    let status = async |path| {
        let reply = client().get(format!("http://{address}{path}")).send().await;
        reply.ok().map(|reply| reply.status().as_u16())
    };
    eventually("it listens", async || status("/watch/demo").await == Some(503)).await;
    assert_eq!(status("/static/watch.js").await, Some(200));
}
