//! `stripecast load` against the origin, and against servers that misbehave in known ways.
#![allow(clippy::unwrap_used, reason = "helpers of tests")]

#[path = "../common/mod.rs"]
mod common;
mod low_latency;
mod mock;
mod reach;

use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use common::{DEMO, Origin, clip, eventually, program, text};
use mock::{Mock, ok, redirect, reply};
use parking_lot::Mutex;
use reqwest::Method;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

#[tokio::test]
async fn viewers_notice_nothing_while_two_backends_at_a_time_fail() {
    let origin = demo();
    let run = load(
        &origin,
        "--viewers 20 --duration 3 --ramp 3 --random-faults 2 --fault-every 1 --seed 1",
    );

    assert_eq!(run["failures"], json!([]));
    assert!(number(&run["requests"]) > 200);
    assert_eq!(run["checked_bodies"], run["requests"]);
    let mut modes = column(&run["faults"], "mode");
    modes.sort_by_key(Value::to_string);
    assert_eq!(modes, ["corrupt", "cut", "down", "flaky", "hang", "slow"]);
    let reads: u64 = column(&run["backends"], "reads").iter().map(number).sum();
    assert!((number(&run["requests"])..origin.reads().await.iter().sum()).contains(&reads));
    assert!(origin.of_backends("fault").await.iter().all(Value::is_null));
}

#[test]
fn one_failure_too_many_shows_as_errors() {
    let origin = demo();
    let flags = "demo --mode windows --duration 1 --rate 50 --fault 0,3,4:down@0.5";
    let run = load(&origin, flags);
    assert!((1..50).contains(&number(&run["errors"])), "{run}");
    assert!(column(&run["problems"], "cause").contains(&json!("HTTP 503 Service Unavailable")));
    assert_eq!(run["passed"], false);

    assert_eq!(load(&origin, &format!("{flags} --max-errors 50"))["passed"], true);
}

#[test]
fn every_mode_checks_every_body() {
    let origin = demo();
    for mode in ["windows", "scattered -k 5", "flat"] {
        let run = load(&origin, &format!("--mode {mode} --rate 40 --duration 1"));
        assert_eq!([&run["requests"], &run["checked_bodies"]], [40, 40], "{run}");
    }
    let dash = origin.url("/media/demo/manifest.mpd");
    for mode in ["viewers", "flat"] {
        let run = load(&origin, &format!("{dash} --mode {mode} --viewers 2 --duration 1"));
        assert_eq!(run["failures"], json!([]));
        assert_eq!(run["checked_bodies"], run["requests"]);
    }
}

#[test]
fn each_threshold_can_fail_a_run() {
    let flags = "--mode flat --rate 10 --duration 0.5 --max-p50 1us --max-p99 1us --max-p999 1us \
                 --max-latency 1us --min-rate 100 --min-throughput 1GB";
    let output = demo().try_run(&words(&format!("load {flags}")));
    assert_eq!(output.status.code(), Some(1));
    assert_eq!(text(&output.stdout).matches("FAILED: ").count(), 6);
}

#[tokio::test]
async fn ctrl_c_leaves_the_backends_as_they_were() {
    let origin = demo();
    origin.fault(1, json!({"mode": "slow", "latency_ms": 1})).await;
    let before = origin.of_backends("fault").await;
    let mut command = origin.command(&words("load --json --duration 1m --fault 0,1:hang"));
    let child = command.stdout(Stdio::piped()).spawn().unwrap();
    eventually("the faults are on", async || {
        origin.of_backends("fault").await[1]["mode"] == "hang"
    })
    .await;

    kill_process(Pid::from_child(&child), Signal::INT).unwrap();
    let run = outcome(child.wait_with_output().unwrap());
    assert_eq!(run["failures"][0], "the run was interrupted");
    assert_eq!(origin.of_backends("fault").await, before);
}

#[tokio::test]
async fn the_segments_of_a_live_title_are_checked_as_they_come() {
    let origin = Origin::start(&["--cache", "0"]);
    let push = async |number: usize| {
        let segment = format!("/media/tv/{number}.ts");
        for (path, body) in [
            (&*segment, segment.clone()),
            ("/media/tv/live.m3u8", clip::playlist(0..number + 1, false)),
        ] {
            assert!(origin.change(Method::PUT, path, body).await.status().is_success());
        }
    };
    push(0).await;
    let mut command =
        origin.command(&words("load tv --json --viewers 1 --duration 3 --max-stalls 9"));
    let child = command.stdout(Stdio::piped()).spawn().unwrap();
    eventually("the viewer has come", async || origin.reads().await.iter().sum::<u64>() >= 3).await;
    push(1).await;

    let run = outcome(child.wait_with_output().unwrap());
    assert_eq!(run["failures"], json!([]));
    assert_eq!(run["checked_bodies"], 2);
}

#[test]
fn mistakes_are_named_before_any_load() {
    let origin = demo();
    for (flags, status, message) in [
        ("nothing", 1, "nothing"),
        ("--fault 9:down", 1, "no backend 9"),
        ("--random-faults 6", 1, "lower --random-faults"),
        ("--report /no/such/folder/a.html", 1, "cannot write the report"),
        ("--fault 1:dead", 2, "down, hang, cut"),
        ("http://127.0.0.1:1/a.m3u8 --play", 2, "leave out --play"),
        ("--rate 5", 2, "another --mode"),
        ("--max-p99 250", 2, "like 250ms"),
        ("--duration 0", 2, "1ms or more"),
        ("--viewers 0", 2, "1..="),
        ("media/demo/master.m3u8", 2, "http://"),
    ] {
        assert_refused(&mut origin.command(&words(&format!("load {flags}"))), status, message);
    }
    let flags =
        format!("load --origin {} --token wrong-token --fault 0:down@20", origin.server.url);
    assert_refused(program().args(words(&flags)), 1, "401");
}

#[test]
fn no_other_host_is_asked() {
    let other = Mock::start(|_| ok("segment"));
    let away = other.url.clone();
    let mock = Mock::start(move |path| match path {
        "/master" => {
            ok(format!("#EXTM3U\n#EXT-X-STREAM-INF:\nhere\n#EXT-X-STREAM-INF:\n{away}/there\n"))
        }
        "/here" => redirect("/moved/list"),
        "/moved/list" => ok(playlist(&["near", "far", &format!("{away}/0")])),
        "/moved/near" => redirect("arrived"),
        "/moved/arrived" => ok("segment"),
        "/circle" => redirect("/circle"),
        _ => redirect(&away),
    });
    let run = mock.load("/master --mode flat --rate 10 --connections 1 --duration 1");
    assert_eq!([&run["requests"], &run["errors"]], [10, 5]);
    assert_eq!(mock.asked("/moved/arrived"), 5);
    assert!(run["problems"][0]["cause"].to_string().contains(&other.url));
    assert!(run["notes"][0].to_string().contains(&other.url));

    assert_refused(&mut mock.command("/elsewhere"), 1, "no other host is asked");
    assert_refused(&mut mock.command("/circle"), 1, "redirected more than");
    assert_refused(
        &mut mock.command("/master --fault 0:down --token test-token"),
        1,
        "only a stripecast origin",
    );
    assert!(other.log.lock().is_empty());
}

#[test]
fn bodies_that_differ_from_their_checksums_are_wrong() {
    let list = playlist(&["right", "altered", "short"]);
    let piece = json!({"size": 3, "crc32": crc32fast::hash(b"abc"), "blake3": ""});
    let file = |path| json!({"path": path, "size": 3, "pieces": [piece]});
    let title = json!({
        "name": "t", "manifests": ["list"], "files": 4, "bytes": 9, "stored_bytes": 9,
        "survives": 0, "live": false, "warnings": [], "tracks": [],
    });
    let backends = json!({
        "layout": "consecutive", "k": 3, "t": 1, "r": 2, "m": 5,
        "authorized": false, "backends": [],
    });
    let files = json!({"files": (["right", "altered", "short"].map(file))});
    let mock = Mock::start(move |path| match path {
        "/api/titles/t" => ok(title.to_string()),
        "/api/backends" => ok(backends.to_string()),
        "/media/t/list" => ok(&list),
        "/media/t/right" => ok("abc"),
        "/media/t/altered" => ok("abd"),
        "/media/t/short" => ok("ab"),
        _ => ok(files.to_string()),
    });
    let run = mock.load("/media/t/list --mode flat --rate 9 --connections 1 --duration 1");
    assert_eq!([&run["checked_bodies"], &run["wrong_bodies"], &run["errors"]], [3, 6, 0]);
    assert_eq!(run["failures"], json!(["wrong bodies: 6, over the limit of 0"]));
}

#[test]
fn a_byte_range_must_be_honoured() {
    let segment = |name| format!("#EXTINF:1,\n#EXT-X-BYTERANGE:3@2\n{name}\n");
    let list =
        format!("#EXTM3U\n{}#EXT-X-ENDLIST\n", ["right", "long", "whole"].map(segment).concat());
    let mock = Mock::start(move |path| match path {
        "/list" => ok(&list),
        "/right" => reply("206 Partial Content", "cde"),
        "/long" => reply("206 Partial Content", "cdef"),
        _ => ok("abcdef"),
    });
    let run = mock.load("/list --mode flat --rate 3 --connections 1 --duration 1");
    assert_eq!([&run["requests"], &run["wrong_bodies"], &run["errors"]], [3, 1, 1]);
}

#[test]
fn a_pause_is_charged_to_every_request_that_was_due_in_it() {
    let first = std::sync::Once::new();
    let mock = Mock::start(move |path| {
        if path != "/list" {
            first.call_once(|| thread::sleep(Duration::from_secs(1)));
        }
        ok(playlist(&["0"]))
    });
    let run = mock.load("/list --mode windows --rate 50 --connections 1 --duration 1");
    assert_eq!(run["requests"], 50);
    assert!(run["latency_ms"]["p50"].as_f64().unwrap() > 400.0, "{run}");
}

#[test]
fn a_server_that_stops_answering_is_one_stall_and_one_error() {
    let served = Mutex::new(0);
    let mock = Mock::start(move |path| {
        if path != "/list" && std::mem::replace(&mut *served.lock(), 1) == 1 {
            thread::sleep(common::PATIENCE);
        }
        ok(playlist(&["0"]))
    });
    let run = mock.load("/list --viewers 1 --duration 2.5 --timeout 3");
    assert_eq!([&run["stalls"], &run["errors"]], [1, 1]);
    assert_eq!(run["problems"][0]["cause"], "timed out");
    assert_eq!(column(&run["samples"], "stalls").iter().map(number).sum::<u64>(), 1);
}

#[test]
fn a_viewer_follows_a_live_stream_and_leaves_at_its_end() {
    let start = Instant::now();
    let mock = Mock::start(move |_| {
        let made = 7.min(4 + start.elapsed().as_secs() as usize);
        ok(clip::playlist(made - 4..made, made == 7))
    });
    let run = mock.load("/live --viewers 1 --duration 1m");
    assert_eq!(run["failures"], json!([]));
    assert!(run["seconds"].as_f64().unwrap() < 30.0);
    assert_eq!([0, 4, 5, 6].map(|number| mock.asked(&format!("/{number}.ts"))), [0, 1, 1, 1]);
}

#[test]
fn reports_stand_alone_and_show_the_servers_text_as_text() {
    let mock = Mock::start(|path| match path {
        "/list?key=secret" => ok(playlist(&["a&b"])),
        _ => reply("500 Oh", r#"{"detail": "<script>alert(1)</script>\u001b[2J"}"#),
    });
    let folder = TempDir::new().unwrap();
    let flags = "/list?key=secret --mode flat --duration 0.5 --report a.html --report a.svg";
    let output = mock.command(flags).current_dir(&folder).output().unwrap();
    assert!(text(&output.stdout).contains("</script>\\u{1b}[2J"));

    let [page, plots] =
        ["a.html", "a.svg"].map(|name| fs::read_to_string(folder.path().join(name)).unwrap());
    assert!(page.contains("&#60;script&#62;alert(1)") && page.contains("/a&#38;b"));
    for unwanted in ["<script", "secret", "src=", "href=", "url(", "NaN"] {
        assert!(!page.contains(unwanted) && !plots.contains(unwanted), "{unwanted}");
    }
    let mut xml = quick_xml::Reader::from_str(&plots);
    while xml.read_event().unwrap() != quick_xml::events::Event::Eof {}
    assert!(plots.starts_with("<svg") && plots.contains(">Failures<"));
}

#[test]
fn faults_are_marked_on_the_plots() {
    let origin = demo();
    let folder = TempDir::new().unwrap();
    let mut command = origin.command(&words("load --duration 0.5 --fault 2:cut --report a.svg"));
    assert!(command.current_dir(&folder).output().unwrap().status.success());
    let plots = fs::read_to_string(folder.path().join("a.svg")).unwrap();
    assert!(plots.contains("<title>backend 2: cut from 0.0 s to "), "{plots}");
}

#[tokio::test]
#[ignore = "needs STRIPECAST_TEST_DATA"]
async fn other_packagers_titles_play_with_every_body_checked() {
    let origin = Origin::start(&[common::test_data().join("packages")]);
    let titles = origin.json("/api/titles").await["titles"].take();
    assert!(titles[10].is_object());
    // A lone I-frame playlist has no track.
    for title in titles.as_array().unwrap().iter().filter(|title| title["tracks"] != json!([])) {
        for manifest in title["manifests"].as_array().unwrap() {
            let path = ["", "media", title["name"].as_str().unwrap(), manifest.as_str().unwrap()];
            for mode in ["viewers", "flat", "scattered"] {
                let flags = format!("--mode {mode} --viewers 4 --duration 0.3");
                let run = load(&origin, &format!("{} {flags}", origin.url(&path.join("/"))));
                assert_eq!(run["failures"], json!([]), "{run}");
                assert!(title["live"] == true || run["checked_bodies"] == run["requests"], "{run}");
            }
        }
    }
}

/// An origin with the demo title and no cache, so that every request reaches a backend.
fn demo() -> Origin {
    Origin::start(&[DEMO, "--cache", "0"])
}

/// Runs `stripecast load` against `origin`, and returns the JSON that it prints.
fn load(origin: &Origin, flags: &str) -> Value {
    outcome(origin.try_run(&words(&format!("load --json {flags}"))))
}

/// A run's JSON, which must agree with its exit status.
fn outcome(output: Output) -> Value {
    let run: Value = serde_json::from_slice(&output.stdout)
        .unwrap_or_else(|_| panic!("{}", text(&output.stderr)));
    assert_eq!(output.status.code(), Some(i32::from(run["passed"] != true)));
    run
}

/// Asserts that a command exits with `status`, prints no result, and says `message`.
#[track_caller]
fn assert_refused(command: &mut Command, status: i32, message: &str) {
    let output = command.output().unwrap();
    let said = text(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{said}");
    assert!(said.contains(message) && output.stdout.is_empty(), "{said}");
}

fn words(text: &str) -> Vec<&str> {
    text.split_whitespace().collect()
}

fn number(value: &Value) -> u64 {
    value.as_u64().unwrap()
}

/// One field of each object in a JSON array.
fn column(rows: &Value, field: &str) -> Vec<Value> {
    rows.as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}

/// A finished playlist of one-second segments.
fn playlist(uris: &[&str]) -> String {
    let segments = uris.iter().map(|uri| format!("#EXTINF:1,\n{uri}\n"));
    format!("#EXTM3U\n{}#EXT-X-ENDLIST\n", String::from_iter(segments))
}
