//! What operators rely on: stopping, limits, metrics, logs and the API's description.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::process::Stdio;

use reqwest::Method;
use serde_json::{Value, json};

use crate::common::clip::{Clip, noise};
use crate::common::*;

#[tokio::test]
async fn sigterm_lets_a_request_finish() {
    let clip = Clip::new(1, 300_000);
    let mut origin = Origin::start(&[&clip.path, "-r", "0"]);
    origin.fault(0, json!({"mode": "slow", "bytes_per_second": 200_000})).await;
    let stop = async {
        eventually("the read has begun", async || origin.of_backends("in_flight").await[0] == 1)
            .await;
        origin.server.terminate();
    };
    assert!(tokio::join!(origin.bytes("/media/clip/0.ts"), stop).0 == clip.segments[0]);
    assert!(origin.server.child.wait().unwrap().success());
}

#[tokio::test]
async fn stalled_clients_give_way_to_one_that_reads() {
    let (clip, large) = (Clip::new(1, 10), noise(8 << 20, 1));
    clip.write("large.mp4", &large);
    let origin = Origin::start(&[&clip.path, "--cache", "0"]);
    let stall = |_| {
        let mut stream = TcpStream::connect(origin.address()).unwrap();
        stream.write_all(b"GET /media/clip/large.mp4 HTTP/1.1\r\nHost: a\r\n\r\n").unwrap();
        stream
    };
    let _stalled: Vec<_> = (0..20).map(stall).collect();
    eventually("they hold all the memory", async || {
        origin.metric("memory_bytes").await == f64::from(128 << 20)
    })
    .await;
    assert!(origin.bytes("/media/clip/large.mp4").await == large);
}

#[tokio::test]
async fn input_past_a_limit_is_refused_at_once() {
    let origin = Origin::start(&[DEMO]);
    let token = format!("Authorization: Bearer {TOKEN}");
    for (request, status) in [
        (format!("GET / HTTP/1.1\r\nHost: a\r\nPadding: {}\r\n\r\n", "x".repeat(33 << 10)), "431"),
        (
            format!(
                "GET /window/demo/360p?segments={}0 HTTP/1.1\r\nHost: a\r\n\r\n",
                "0,".repeat(5000)
            ),
            "400",
        ),
        (
            format!(
                "PUT /api/titles/huge HTTP/1.1\r\nHost: a\r\n{token}\r\nContent-Length: {}\r\n\r\n",
                1u64 << 50
            ),
            "413",
        ),
        (
            format!(
                "PUT /media/live/0.ts HTTP/1.1\r\nHost: a\r\n{token}\r\nContent-Length: {}\r\n\r\n",
                1u64 << 40
            ),
            "413",
        ),
        (
            format!(
                "PUT /api/backends/0/fault HTTP/1.1\r\nHost: a\r\n{token}\r\nContent-Length: 99999\r\n\r\n"
            ),
            "413",
        ),
    ] {
        let (mut stream, mut reply) = (TcpStream::connect(origin.address()).unwrap(), [0; 12]);
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(request.as_bytes()).unwrap();
        stream.read_exact(&mut reply).unwrap();
        assert_eq!(&text(&reply)[9..], status, "{}", &request[..30]);
    }
    for fault in [
        r#"{"mode":"melt"}"#,
        r#"{"mode":"flaky","error_rate":2}"#,
        r#"{"mode":"slow","bytes_per_second":0}"#,
    ] {
        problem(origin.change(Method::PUT, "/api/backends/0/fault", fault).await, 400).await;
    }
}

#[tokio::test]
async fn json_logs_have_requests_and_no_secret() {
    let origin = Origin::start(&["--log-format", "json", "--access-log"]);
    let key = origin.run(&["key", "live"])["key"].as_str().unwrap().to_owned();
    for path in [
        format!("/ingest/{key}/live/0.ts"),
        format!("/ingest/{key}/other/0.ts"),
        format!("/ingest/{key}/0.ts"),
        format!("/media/{key}/live/0.ts?token={TOKEN}"),
    ] {
        origin.request(Method::PUT, &path).body("video").send().await.unwrap();
    }
    let log = origin.server.log();
    let lines: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    assert!(
        lines.iter().any(|line| line["path"] == "/ingest/***/live/0.ts" && line["status"] == 201)
    );
    let refusals = origin.json("/api/refusals").await;
    assert_eq!(refusals["refusals"].as_array().unwrap().len(), 3);
    assert!(!format!("{log}{refusals}").contains(&key) && !log.contains(TOKEN), "{log}");
}

#[test]
fn wrong_usage_is_2_and_failure_is_1() {
    let data = tempfile::tempdir().unwrap();
    let status = |args: &[&str]| {
        program().current_dir(&data).args(args).output().unwrap().status.code().unwrap()
    };
    for args in [
        &["serve", "-k", "0"][..],
        &["serve", "--listen", "0", "-m", "2"],
        &["serve", "--cache", "lots"],
        &["serve", DEMO, "--read-only"],
        &["rm"],
    ] {
        assert_eq!(status(args), 2, "{args:?}");
    }
    assert_eq!(status(&["serve", "nowhere"]), 1);
    assert_eq!(status(&["completions", "bash"]), 0);
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn promtool_accepts_the_metrics() {
    let origin = Origin::start(&[DEMO]);
    origin.bytes("/window/demo/360p?segments=0-5").await;
    origin.request(Method::PUT, "/media/live/0.ts").send().await.unwrap();
    let metrics = origin.bytes("/metrics").await;
    let mut promtool = std::process::Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .spawn()
        .expect("promtool is installed");
    promtool.stdin.take().unwrap().write_all(&metrics).unwrap();
    assert!(promtool.wait().unwrap().success());
}
