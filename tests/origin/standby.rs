//! Groups of standbys: forwarding changes to the writer, and taking over from it.

use std::ops::Range;
use std::time::Duration;

use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};
use tokio::time::sleep;

use crate::common::clip::{Clip, noise, playlist};
use crate::common::group::{self, describe, signal, wait_for_writer};
use crate::common::{Origin, TOKEN, eventually, header, problem, program, text};

/// A wait that no test sits out, so that any takeover is a handover.
const NEVER: &str = "10m";

/// A short wait, which is still long enough for the heartbeats of a busy machine.
const SOON: &str = "2s";

fn segment(number: usize) -> Vec<u8> {
    noise(100_000, number as u64)
}

/// The path under which the title `live` is pushed by key, with a slash at its end.
fn key_path(origin: &Origin) -> String {
    format!("/ingest/{}/live/", origin.run(&["key", "live"])["key"].as_str().unwrap())
}

/// Pushes a file, which must be taken.
async fn push(origin: &Origin, folder: &str, name: &str, body: impl Into<reqwest::Body>) {
    let request = origin.request(Method::PUT, &format!("{folder}{name}")).body(body);
    let response = request.send().await.unwrap();
    assert!(response.status().is_success(), "{name}: {}", response.text().await.unwrap());
}

/// Pushes each of these segments, and after each a playlist of the last three.
async fn push_window(origin: &Origin, folder: &str, numbers: Range<usize>) {
    for number in numbers {
        push(origin, folder, &format!("{number}.ts"), segment(number)).await;
        let window = number.saturating_sub(2)..number + 1;
        push(origin, folder, "index.m3u8", playlist(window, false)).await;
    }
}

async fn wait_for_file(origin: &Origin, name: &str, bytes: impl AsRef<[u8]>) {
    eventually(&format!("{name} is served"), async || {
        let response = origin.get(&format!("/media/live/{name}")).await;
        response.bytes().await.unwrap() == bytes.as_ref()
    })
    .await;
}

/// An upload as ffmpeg sends it, in one chunk.
fn chunked_upload(path: &str, body: &[u8]) -> Vec<u8> {
    let head = format!("PUT {path} HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n");
    [head.as_bytes(), format!("{:x}\r\n", body.len()).as_bytes(), body, b"\r\n0\r\n\r\n"].concat()
}

async fn status_line(stream: &mut TcpStream) -> String {
    let mut line = [0; 12];
    stream.read_exact(&mut line).await.unwrap();
    text(&line)
}

#[test]
fn settings_that_cannot_work_in_a_group_are_refused() {
    let data = TempDir::new().unwrap();
    for (flags, advice) in [
        ("--listen 127.0.0.1:0 --read-only", "--read-only"),
        ("--listen 127.0.0.1:0 --takeover-after 500ms", "at least 1s"),
        ("--listen 127.0.0.1:0 --advertise origin-1", "write a URL"),
        // This is refused before the port is opened.
        ("--listen 0.0.0.0:0", "--advertise"),
    ] {
        let mut command = program();
        command.args(["serve", "--standby", "--data"]).arg(data.path()).args(flags.split(' '));
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{flags}");
        assert!(text(&output.stderr).contains(advice), "{}", text(&output.stderr));
    }
    assert_eq!(data.path().read_dir().unwrap().count(), 0);
}

#[tokio::test]
async fn each_origin_says_what_it_is() {
    let clip = Clip::new(2, 100);
    let [writer, standby] = group::start(NEVER, &[&clip.path]);
    let reader = writer.beside(&["--read-only"]);
    let marker = std::fs::read(writer.backend(0).join("stripecast.json")).unwrap();
    let format = &serde_json::from_slice::<Value>(&marker).unwrap()["format"];

    for (origin, role) in [(&writer, "writer"), (&standby, "standby"), (&reader, "read-only")] {
        let version = env!("CARGO_PKG_VERSION");
        let expected = json!({"role": role, "writer": writer.server.url, "version": version, "format": format});
        assert_eq!(describe(origin).await, expected);
        assert_eq!(origin.json("/api/origin").await["writer"], json!(null));
        origin.bytes("/readyz").await;
        assert_eq!(origin.bytes("/media/clip/1.ts").await, clip.segments[1]);
    }
    assert!(standby.server.log().contains("leaves each PATH to the writer"));
}

#[tokio::test]
async fn commands_work_through_a_standby_which_then_shows_their_changes() {
    let [writer, standby] = group::start(NEVER, &[]);
    let clip = Clip::new(4, 300_000);

    standby.run(&["add", &clip.path]);
    assert_eq!(standby.bytes("/media/clip/3.ts").await, clip.segments[3]);

    let made_private = standby.change(Method::PATCH, "/api/titles/clip", r#"{"private": true}"#);
    assert_eq!(made_private.await.status(), 200);
    problem(standby.get("/media/clip/3.ts").await, 404).await;
    let link = standby.run(&["sign", "clip"]);
    assert!(link["url"].as_str().unwrap().starts_with(&standby.server.url), "{link}");
    standby.bytes(&format!("/s/{}/media/clip/3.ts", link["token"].as_str().unwrap())).await;

    std::fs::remove_file(&writer.copies(&clip.segments[0])[&0]).unwrap();
    standby.run(&["repair"]);
    assert_eq!(writer.holders(&clip.segments[0]), [0, 3, 4]);
    let reshaped = standby.change(Method::POST, "/api/reshape", r#"{"k": 4, "r": 1}"#).await;
    assert!(reshaped.text().await.unwrap().contains("result"));
    assert_eq!(standby.json("/api/backends").await["k"], 4);

    assert_eq!(standby.change(Method::DELETE, "/api/titles/clip", "").await.status(), 204);
    problem(standby.change(Method::GET, "/api/titles/clip", "").await, 404).await;
    problem(standby.change(Method::DELETE, "/api/titles/clip", "").await, 404).await;

    standby.take_down(&[0]).await;
    assert!(writer.of_backends("fault").await.iter().all(|fault| fault.is_null()));
}

#[tokio::test]
async fn a_standby_forwards_pushes_with_every_kind_of_credential() {
    let [writer, standby] = group::start(NEVER, &[]);
    // The key is made at the writer, so the standby has yet to hear of it.
    let folder = key_path(&writer);
    let key = folder.split('/').nth(2).unwrap();
    push(&standby, &folder, "0.ts", segment(0)).await;

    let put = |path: &str, number| standby.request(Method::PUT, path).body(segment(number));
    let by_token = put("/media/live/1.ts", 1).bearer_auth(TOKEN);
    let by_password = put("/media/live/2.ts", 2).basic_auth("any", Some(key));
    for request in [by_token, by_password] {
        assert_eq!(request.send().await.unwrap().status(), 201);
    }
    for number in 0..3 {
        assert_eq!(standby.bytes(&format!("{folder}{number}.ts")).await, segment(number));
    }
    let empty = standby.request(Method::PUT, &format!("{folder}empty.txt"));
    assert_eq!(empty.header("content-length", 0).send().await.unwrap().status(), 201);
    let delete = standby.request(Method::DELETE, &format!("{folder}2.ts")).send().await.unwrap();
    assert!(delete.status().is_success());

    problem(put("/media/live/3.ts", 3).send().await.unwrap(), 401).await;
    problem(put("/ingest/wrong/live/3.ts", 3).send().await.unwrap(), 403).await;
    let conditional = put(&format!("{folder}0.ts"), 3).header("if-none-match", "*");
    problem(conditional.send().await.unwrap(), 412).await;

    let twice = put(&format!("{folder}3.ts"), 3).header("stripecast-forwarded", "0");
    let twice = twice.send().await.unwrap();
    assert_eq!(header(&twice, "stripecast-not-writer"), "not-begun");
    problem(twice, 503).await;

    let mut stream = TcpStream::connect(standby.address()).await.unwrap();
    stream.write_all(&chunked_upload(&format!("{folder}a/../3.ts"), b"video")).await.unwrap();
    assert_eq!(status_line(&mut stream).await, "HTTP/1.1 400");
    problem(writer.get("/media/live/3.ts").await, 404).await;
}

#[tokio::test]
async fn a_standby_forwards_from_http2_to_a_writer_that_speaks_tls() {
    let flags = ["--standby", "--takeover-after", NEVER];
    let writer = Origin::start_with_tls(&flags);
    let certificate = writer.certificate.as_ref().unwrap();
    let trust = ["--ca-cert", &certificate.authority];
    let standby = writer.beside(&[&flags[..], &certificate.flags(), &trust].concat());

    let response = standby.change(Method::PUT, "/media/live/0.ts", segment(0)).await;
    assert_eq!((response.status().as_u16(), response.version()), (201, reqwest::Version::HTTP_2));
    assert_eq!(writer.bytes("/media/live/0.ts").await, segment(0));
}

#[tokio::test]
async fn a_sliding_window_with_its_key_and_expiry_carries_on_after_kill_9() {
    let [mut writer, first, second] = group::start(SOON, &["--grace", "0"]);
    let folder = key_path(&first);
    push_window(&first, &folder, 0..4).await;

    writer.server.kill();
    push_window(&second, &folder, 4..6).await;
    push_window(&first, &folder, 6..8).await;

    for origin in [&first, &second] {
        wait_for_file(origin, "index.m3u8", playlist(5..8, false)).await;
        assert_eq!(origin.bytes("/media/live/5.ts").await, segment(5));
        assert_eq!(key_path(origin), folder);
    }
    eventually("segments of both writers have expired", async || {
        (0..5).all(|number| first.holders(&segment(number)).is_empty())
    })
    .await;
}

#[tokio::test]
async fn pipelined_uploads_wait_for_the_takeover_though_their_sender_has_gone() {
    let [mut writer, standby] = group::start(SOON, &[]);
    let folder = key_path(&standby);
    writer.server.kill();

    let mut stream = TcpStream::connect(standby.address()).await.unwrap();
    for number in 0..5 {
        let upload = chunked_upload(&format!("{folder}{number}.ts"), &segment(number));
        stream.write_all(&upload).await.unwrap();
    }
    let last_playlist = playlist(0..5, true);
    let upload = chunked_upload(&format!("{folder}index.m3u8"), last_playlist.as_bytes());
    stream.write_all(&upload).await.unwrap();
    drop(stream);

    wait_for_file(&standby, "index.m3u8", last_playlist).await;
    assert_eq!(standby.bytes("/media/live/0.ts").await, segment(0));
}

#[tokio::test]
async fn a_writer_that_was_frozen_is_replaced_and_wakes_as_a_standby() {
    let [frozen, first, second] = group::start(SOON, &[]);
    let folder = key_path(&first);
    push_window(&first, &folder, 0..2).await;
    let upload = chunked_upload(&format!("{folder}begun.ts"), &segment(99));
    let mut begun = TcpStream::connect(frozen.address()).await.unwrap();
    begun.write_all(&upload[..1000]).await.unwrap();
    // A viewer is kept waiting only for an upload that has begun.
    eventually("the upload has begun", async || {
        let request = frozen.request(Method::GET, "/media/live/begun.ts");
        request.timeout(Duration::from_millis(500)).send().await.is_err()
    })
    .await;

    signal(&frozen, Signal::STOP);
    let removal = second.change(Method::DELETE, "/api/titles/other", "");
    let (_, _, removal) = tokio::join!(
        push_window(&first, &folder, 2..4),
        push(&second, &folder, "poster.jpg", "poster"),
        removal
    );
    let detail = problem(removal, 503).await["detail"].to_string();
    assert!(detail.contains("check whether the change was made"), "{detail}");

    signal(&frozen, Signal::CONT);
    begun.write_all(&upload[1000..]).await.unwrap();
    assert_eq!(status_line(&mut begun).await, "HTTP/1.1 503");
    assert_ne!(wait_for_writer(&[&frozen, &first, &second]).await, 0);
    push_window(&frozen, &folder, 4..5).await;
    for origin in [&frozen, &first, &second] {
        wait_for_file(origin, "index.m3u8", playlist(2..5, false)).await;
        assert_eq!(origin.bytes("/media/live/poster.jpg").await, b"poster");
    }
}

#[tokio::test]
async fn a_standby_that_cannot_reach_a_well_writer_gives_up_and_does_not_take_over() {
    // This port is taken, but nothing listens on it.
    let closed_port = TcpSocket::new_v4().unwrap();
    closed_port.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let unreachable = format!("http://{}", closed_port.local_addr().unwrap());
    let flags = ["--standby", "--takeover-after", "4s"];
    let writer = Origin::start(&[&flags[..], &["--advertise", &unreachable]].concat());
    let standby = writer.beside(&flags);

    let refusal =
        problem(standby.change(Method::PUT, "/media/live/0.ts", "video").await, 503).await;
    assert!(refusal["detail"].to_string().contains("--advertise"), "{refusal}");
    assert_eq!(standby.json("/api/refusals").await["refusals"][0]["path"], "0.ts");
    assert_eq!(describe(&standby).await["writer"], unreachable);
}

#[tokio::test]
async fn sigterm_hands_over_at_once_and_loses_no_upload() {
    let [mut writer, standby] = group::start(NEVER, &[]);
    let folder = key_path(&standby);
    let upload = chunked_upload(&format!("{folder}slow.ts"), &segment(99));
    let mut slow = TcpStream::connect(writer.address()).await.unwrap();
    slow.write_all(&upload[..1000]).await.unwrap();
    push_window(&standby, &folder, 0..2).await;

    let stop = async {
        writer.server.terminate();
        eventually("it is stopping", async || writer.get("/readyz").await.status() == 503).await;
        let finish_slow_upload = async {
            sleep(Duration::from_millis(300)).await;
            slow.write_all(&upload[1000..]).await.unwrap();
            assert_eq!(status_line(&mut slow).await, "HTTP/1.1 201");
        };
        tokio::join!(finish_slow_upload, push(&writer, &folder, "late.ts", segment(98)));
    };
    tokio::join!(stop, push_window(&standby, &folder, 2..20));

    assert!(writer.server.child.wait().unwrap().success());
    assert_eq!(describe(&standby).await["role"], "writer");
    assert_eq!(standby.bytes("/media/live/slow.ts").await, segment(99));
    assert_eq!(standby.bytes("/media/live/late.ts").await, segment(98));
    assert_eq!(text(&standby.bytes("/media/live/index.m3u8").await), playlist(17..20, false));
}

#[tokio::test]
async fn uploads_in_the_listen_queue_of_a_stopping_writer_are_taken() {
    let [mut writer, standby] = group::start(NEVER, &[]);
    let folder = key_path(&standby);

    signal(&writer, Signal::STOP);
    for number in 0..20 {
        let mut stream = TcpStream::connect(writer.address()).await.unwrap();
        let upload = chunked_upload(&format!("{folder}{number}.ts"), &noise(1000, number));
        stream.write_all(&upload).await.unwrap();
    }
    writer.server.terminate();
    signal(&writer, Signal::CONT);

    assert!(writer.server.child.wait().unwrap().success());
    for number in 0..20 {
        wait_for_file(&standby, &format!("{number}.ts"), noise(1000, number)).await;
    }
}
