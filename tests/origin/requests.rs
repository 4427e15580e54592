//! Requests as real clients and proxies send them, and the headers that caches act on.

use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Stdio;

use reqwest::{Method, Response};

use crate::common::clip::Clip;
use crate::common::{self, Origin, PATIENCE, PLAIN, TOKEN, header, problem};

async fn send(
    origin: &Origin,
    method: Method,
    path: &str,
    headers: &[(&str, &str)],
    body: impl Into<reqwest::Body>,
) -> Response {
    let mut request = origin.request(method, path).bearer_auth(TOKEN).body(body);
    for (name, value) in headers {
        request = request.header(*name, *value);
    }
    request.send().await.unwrap()
}

async fn put(origin: &Origin, path: &str, headers: &[(&str, &str)], body: &'static str) -> u16 {
    send(origin, Method::PUT, path, headers, body).await.status().as_u16()
}

/// Writes all of `request` before it reads anything, and returns the reply's status.
fn raw_status(origin: &Origin, request: &[u8]) -> u16 {
    let mut stream = TcpStream::connect(origin.address()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(request).unwrap();
    let mut start = [0; 12];
    stream.read_exact(&mut start).unwrap();
    str::from_utf8(&start[9..]).unwrap().parse().unwrap()
}

#[tokio::test]
async fn a_body_that_is_not_the_plain_file_is_refused_and_changes_nothing() {
    let origin = Origin::start(PLAIN);
    assert_eq!(put(&origin, "/media/show/cues.vtt", &[], "WEBVTT").await, 201);
    for (described, status) in [
        (("content-range", "bytes 3-5/6"), 400),
        (("x-update-range", "append"), 400),
        (("x-amz-copy-source", "/bucket/key"), 400),
        (("content-encoding", "gzip"), 415),
        (("content-encoding", "identity, BR"), 415),
        (("content-transfer-encoding", "base64"), 415),
        (("content-type", "Multipart/form-data; boundary=x"), 415),
    ] {
        for path in ["/media/show/cues.vtt", "/api/titles/show", "/api/backends/0/fault"] {
            assert_eq!(put(&origin, path, &[described], "VTT").await, status, "{described:?}");
        }
    }

    let head =
        format!("PUT /media/show/cues.vtt HTTP/1.1\r\nhost: a\r\nauthorization: Bearer {TOKEN}");
    let coded = format!("{head}\r\ntransfer-encoding: gzip, chunked\r\n\r\n1\r\nx\r\n0\r\n\r\n");
    assert_eq!(raw_status(&origin, coded.as_bytes()), 501);
    assert_eq!(raw_status(&origin, format!("{head}\r\n\r\nno length").as_bytes()), 411);
    assert_eq!(origin.bytes("/media/show/cues.vtt").await, b"WEBVTT");

    let identity = [("content-encoding", "identity")];
    assert_eq!(put(&origin, "/media/show/cues.vtt", &identity, "WEBVTT\n").await, 204);
}

#[tokio::test]
async fn a_body_is_stored_only_if_it_matches_its_checksum() {
    let origin = Origin::start(PLAIN);
    // The checksums of "abc".
    for checksum in [
        ("content-md5", "kAFQmDzST7DWlj99KOF/cg=="),
        ("digest", "SHA-256=ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0="),
        ("content-digest", "new=:AA==:, sha-256=:ungWv48Bz+pBQUDeXa4iI7ADYaOWF3qctBD/YfIAFa0=:"),
    ] {
        let path = format!("/media/show/{}.ts", checksum.0);
        assert_eq!(put(&origin, &path, &[checksum], "abd").await, 400);
        assert_eq!(origin.get(&path).await.status(), 404);
        assert_eq!(put(&origin, &path, &[checksum], "abc").await, 201);
    }
}

#[tokio::test]
async fn a_change_to_a_file_happens_only_if_its_precondition_holds() {
    let origin = Origin::start(PLAIN);
    let path = "/media/show/poster.jpg";
    assert_eq!(put(&origin, path, &[("if-match", "*")], "zero").await, 412);
    assert_eq!(put(&origin, path, &[("if-none-match", "*")], "one").await, 201);
    let etag = header(&origin.get(path).await, "etag").to_owned();
    let weak = format!("W/{etag}");

    for failing in [
        ("if-none-match", "*"),
        ("if-none-match", &weak),
        ("if-match", "\"x\""),
        ("if-match", &weak),
    ] {
        assert_eq!(put(&origin, path, &[failing], "two").await, 412, "{failing:?}");
        problem(send(&origin, Method::DELETE, path, &[failing], "").await, 412).await;
    }
    assert_eq!(origin.bytes(path).await, b"one");

    let unchanged = [("if-match", &*etag)];
    let (first, second) = tokio::join!(
        put(&origin, path, &unchanged, "two"),
        put(&origin, path, &unchanged, "three")
    );
    assert_eq!([first.min(second), first.max(second)], [204, 412]);
}

#[tokio::test]
async fn a_change_to_a_title_happens_only_if_its_precondition_holds() {
    let origin = Origin::start(PLAIN);
    let path = "/api/titles/show";
    let old = Clip::new(2, 100);
    let new = Clip::new(3, 100);
    let absent = [("if-none-match", "*")];
    let added = send(&origin, Method::PUT, path, &absent, old.tar()).await;
    assert_eq!(added.status(), 201);
    let etag = header(&added, "etag").to_owned();
    assert_eq!(header(&origin.get(path).await, "etag"), etag);

    problem(send(&origin, Method::PUT, path, &absent, new.tar()).await, 412).await;
    let unchanged = [("if-match", &*etag)];
    assert_eq!(send(&origin, Method::PUT, path, &unchanged, new.tar()).await.status(), 200);
    problem(send(&origin, Method::PUT, path, &unchanged, old.tar()).await, 412).await;
    problem(send(&origin, Method::DELETE, path, &unchanged, "").await, 412).await;
    assert_eq!(origin.bytes("/media/show/2.ts").await, new.segments[2]);
}

#[test]
fn a_client_that_sends_its_whole_body_first_still_reads_its_refusal() {
    let origin = Origin::start(PLAIN);
    let token = format!("authorization: Bearer {TOKEN}\r\n");
    let body = vec![0; 24 << 20];
    for (path, header, status) in [
        ("/media/show/0.ts", "", 401),
        ("/ingest/wrong/show/0.ts", "", 403),
        ("/api/titles/show", "", 401),
        ("/nowhere", "", 404),
        ("/api/backends/0/fault", &token, 413),
    ] {
        let head = format!(
            "PUT {path} HTTP/1.1\r\nhost: a\r\n{header}content-length: {}\r\n\r\n",
            body.len()
        );
        assert_eq!(raw_status(&origin, &[head.as_bytes(), &body].concat()), status, "{path}");
    }
}

#[test]
fn a_request_over_http_1_1_needs_one_host() {
    let origin = Origin::start(PLAIN);
    for (rest, status) in [
        ("HTTP/1.1", 400),
        ("HTTP/1.1\r\nhost: a\r\nhost: b", 400),
        ("HTTP/1.1\r\nhost: a/b c", 400),
        ("HTTP/1.1\r\nhost: [::1]:80", 200),
        ("HTTP/1.0", 200),
    ] {
        let request = format!("GET /healthz {rest}\r\n\r\n");
        assert_eq!(raw_status(&origin, request.as_bytes()), status, "{rest}");
    }
}

#[tokio::test]
async fn a_run_of_slashes_is_one_slash() {
    let origin = Origin::start(PLAIN);
    let key = origin.run(&["key", "show"])["key"].as_str().unwrap().to_owned();
    assert_eq!(put(&origin, &format!("/ingest/{key}//show//hd///0.ts"), &[], "video").await, 201);
    for path in ["/media/show/hd/0.ts", "/media/show//hd//0.ts?a=//", "//media//show/hd/0.ts"] {
        assert_eq!(origin.bytes(path).await, b"video");
    }
    assert_eq!(origin.json("//api/titles//show").await["files"], 1);
}

#[tokio::test]
async fn a_range_of_segments_is_ignored_if_its_validator_is_stale() {
    let clip = Clip::new(4, 100);
    let origin = Origin::start(&[&clip.path]);
    let path = "/window/clip/index";
    let get = async |headers: &[(&str, &str)]| send(&origin, Method::GET, path, headers, "").await;
    let range = ("range", "segments=1-2");
    let run_etag = header(&get(&[range]).await, "etag").to_owned();

    for stale_range in [range, ("range", "segments=9-")] {
        let whole = get(&[stale_range, ("if-range", "\"stale\"")]).await;
        assert_eq!((whole.status().as_u16(), header(&whole, "cache-control")), (200, "no-store"));
        assert_eq!(whole.bytes().await.unwrap(), clip.joined(0..4));
    }
    let whole_etag = header(&origin.get(&format!("{path}?segments=0-")).await, "etag").to_owned();
    for current in [run_etag, whole_etag] {
        let run = get(&[range, ("if-range", &current)]).await;
        assert_eq!(run.status(), 206);
        assert_eq!(run.bytes().await.unwrap(), clip.joined(1..3));
    }

    let detail = problem(get(&[]).await, 400).await["detail"].to_string();
    assert!(detail.contains("proxy") && detail.contains("?segments="), "{detail}");
}

#[tokio::test]
async fn an_encoder_reads_back_the_newest_playlist_that_it_pushed() {
    let origin = Origin::start(PLAIN);
    let key = origin.run(&["key", "show"])["key"].as_str().unwrap().to_owned();
    let path = format!("/ingest/{key}/show/live.m3u8");
    problem(origin.get(&path).await, 404).await;

    // Its segment has not come, so viewers do not get this playlist yet.
    let playlist = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n";
    assert_eq!(put(&origin, &path, &[], playlist).await, 202);
    assert_eq!(origin.bytes(&path).await, playlist.as_bytes());
    let head = origin.request(Method::HEAD, &path).send().await.unwrap();
    assert_eq!(header(&head, "content-length"), playlist.len().to_string());
    assert_eq!(header(&head, "cache-control"), "no-store");
    problem(origin.get("/ingest/wrong/show/live.m3u8").await, 403).await;
}

#[tokio::test]
async fn pushed_files_are_fresh_for_one_segment_unless_the_operator_says_otherwise() {
    for (flags, segment, manifest) in [(PLAIN, 6, 3), (&["--max-age", "500"], 500, 500)] {
        let origin = Origin::start(flags);
        put(&origin, "/media/show/0.ts", &[], "video").await;
        let ended = "#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\n0.ts\n#EXT-X-ENDLIST\n";
        put(&origin, "/media/show/hd.m3u8", &[], ended).await;
        let master = "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nhd.m3u8\n";
        put(&origin, "/media/show/all.m3u8", &[], master).await;
        for (file, seconds) in [("0.ts", segment), ("hd.m3u8", manifest), ("all.m3u8", manifest)] {
            let response = origin.get(&format!("/media/show/{file}")).await;
            assert_eq!(header(&response, "cache-control"), format!("max-age={seconds}"), "{file}");
        }
    }
}

#[tokio::test]
async fn every_counter_is_there_while_the_origin_still_waits_for_its_backends() {
    let series = |text: &str| -> BTreeSet<String> {
        let samples = text.lines().filter(|line| !line.starts_with('#'));
        let names = samples.map(|line| line.rsplit_once(' ').unwrap().0.to_owned());
        names.filter(|name| !name.contains("backend_read_seconds")).collect()
    };
    let open = Origin::start(&["-k", "1", "-r", "1"]);
    let of_open = common::text(&open.bytes("/metrics").await);
    for line in [
        r#"stripecast_http_requests_total{route="media",status="503"} 0"#,
        r#"stripecast_ingest_refused_total{cause="access"} 0"#,
        r#"stripecast_job_failures_total{task="sweep"} 0"#,
        "stripecast_ready 1",
    ] {
        assert!(of_open.contains(line), "{line}");
    }

    // Two nodes that never answer.
    let nodes = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
    let mut command = common::program();
    command.args(["serve", "-k", "1", "-r", "1", "--token", TOKEN, "--listen", &address]);
    for node in &nodes {
        command.arg(format!("--backend=http://{}", node.local_addr().unwrap()));
    }
    let mut command = tokio::process::Command::from(command);
    let _waiting = command.stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap();
    let scrape = async || common::client().get(format!("http://{address}/metrics")).send().await;
    common::eventually("the origin listens", async || scrape().await.is_ok()).await;

    let of_waiting = scrape().await.unwrap().text().await.unwrap();
    assert_eq!(series(&of_waiting), series(&of_open));
    assert!(of_waiting.contains("stripecast_ready 0"));
    assert!(of_waiting.contains(r#"stripecast_backend_up{backend="1"} 0"#));
}
