//! Three origins behind nginx, configured as `docs/standby.md` says, lose their writer while ffmpeg
//! pushes and `stripecast load` views.

use std::process::{Child, Command, Stdio};
use std::time::Duration;

use rustix::process::Signal;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::group::{self, signal, wait_for_writer};
use crate::common::{DEMO, Origin, eventually, packets, program, text};
use crate::nginx::Nginx;

const PAGE: &str = include_str!("../../docs/standby.md");

/// The length of the stream, in segments of one second, and of the viewers' run.
const SECONDS: usize = 12;

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn nothing_is_lost_when_the_writer_is_killed() {
    push_and_view_during(async |[writer, ..]| signal(writer, Signal::KILL)).await;
}

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn nothing_is_lost_when_the_writer_is_frozen_and_wakes_after_the_takeover() {
    push_and_view_during(async |[writer, first, second]| {
        signal(writer, Signal::STOP);
        wait_for_writer(&[first, second]).await;
        tokio::time::sleep(Duration::from_secs(4)).await;
        signal(writer, Signal::CONT);
    })
    .await;
}

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn nothing_is_lost_when_the_writer_is_stopped() {
    push_and_view_during(async |[writer, ..]| writer.server.terminate()).await;
}

/// Runs `incident` on the origins, of which the first is the writer, in the middle of a stream.
async fn push_and_view_during(incident: impl AsyncFnOnce(&[Origin; 3])) {
    let origins = group::start("2s", &[DEMO]);
    let mut changes = vec![("timeout 13s;".to_owned(), "timeout 5s;".to_owned())];
    for (index, origin) in origins.iter().enumerate() {
        changes.push((format!("10.0.0.{}:8080", index + 1), origin.address().into()));
    }
    let nginx = Nginx::with_page(PAGE, &changes).await;

    let folder = TempDir::new().unwrap();
    let local_playlist = format!("{}/index.m3u8", folder.path().display());
    wait_for_success(encode(&local_playlist, &[]));

    let key = nginx.run(&["key", "live"]);
    let upload_url = format!("{}index.m3u8", key["url"].as_str().unwrap());
    let encoder = encode(&upload_url, &["-re"]);
    let viewers = view(&format!("{}/media/demo/master.m3u8", nginx.url));
    let survivor = &origins[1];
    eventually("the stream has begun", async || {
        survivor.get("/media/live/index1.ts").await.status() == 200
    })
    .await;
    assert_eq!(wait_for_writer(&origins.each_ref()).await, 0);

    incident(&origins).await;
    wait_for_success(encoder);
    let report: Value = serde_json::from_slice(&wait_for_success(viewers)).unwrap();
    assert_eq!(report["errors"], 0, "{report}");
    assert!(report["requests"].as_u64().unwrap() > 10, "{report}");

    wait_for_writer(&[&origins[1], &origins[2]]).await;
    let expected = std::fs::read(&local_playlist).unwrap();
    eventually("the whole stream is listed", async || {
        survivor.bytes("/media/live/index.m3u8").await == expected
    })
    .await;
    assert!(packets(&survivor.url("/media/live/index.m3u8")) == packets(&local_playlist));
}

/// Starts ffmpeg, which writes the same HLS stream to any `playlist`, be it a file or a URL.
fn encode(playlist: &str, input_flags: &[&str]) -> Child {
    let flags = format!(
        "-v error -f lavfi -i testsrc2=size=160x90:rate=10 -t {SECONDS} -c:v libx264 -threads 1 \
         -preset ultrafast -tune zerolatency -g 10 -f hls -hls_time 1 -hls_list_size 0 -method PUT"
    );
    let mut command = Command::new("ffmpeg");
    command.args(input_flags).args(flags.split_whitespace()).arg(playlist);
    spawn(command.env("no_proxy", "*"))
}

fn view(url: &str) -> Child {
    // A viewer who has only just started may stall while nginx waits for a frozen origin.
    let flags = format!("--json --viewers 10 --ramp 4 --duration {SECONDS} --max-stalls 1000");
    spawn(program().args(["load", url]).args(flags.split(' ')))
}

fn spawn(command: &mut Command) -> Child {
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
}

/// Returns what the process printed.
fn wait_for_success(child: Child) -> Vec<u8> {
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "{}{}", text(&output.stdout), text(&output.stderr));
    output.stdout
}
