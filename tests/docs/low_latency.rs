//! A low-latency push and its viewers pass through nginx, configured as the manual says.

use std::io::Write;
use std::process::{Child, Command, Stdio};

use reqwest::Response;

use crate::common::{DEMO, Origin, PATIENCE, PLAIN, client, eventually, group, header};
use crate::nginx::Nginx;

const STANDBY_PAGE: &str = include_str!("../../docs/standby.md");

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn half_a_segment_passes_through_the_cache() {
    let origin = Origin::start(PLAIN);
    let nginx = Nginx::start(&origin).await;
    let open = nginx.run(&["key", "open"]);
    push_and_view(open["url"].as_str().unwrap(), &nginx.url, "open").await;

    let private = nginx.run(&["key", "private", "--private"]);
    let signed = signed_base(&nginx, "private");
    push_and_view(private["url"].as_str().unwrap(), &signed, "private").await;
}

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn half_a_segment_passes_through_to_the_writer_of_a_group() {
    let origins: [Origin; 3] = group::start("10s", PLAIN);
    let addresses = origins.iter().zip(1..);
    let changes: Vec<_> = addresses
        .map(|(origin, n)| (format!("10.0.0.{n}:8080"), origin.address().into()))
        .collect();
    let nginx = Nginx::with_page(STANDBY_PAGE, &changes).await;

    let key = nginx.run(&["key", "match"])["key"].as_str().unwrap().to_owned();
    let base = format!("{}/low-latency", nginx.url);
    push_and_view(&format!("{base}/ingest/{key}/match/"), &base, "match").await;

    // The ordinary route may lead to a standby, which learns of the title at its next poll.
    let ordinary = format!("{}/play/match/master.m3u8", nginx.url);
    eventually("the ordinary route serves it", async || get(&ordinary).await.status() == 200).await;
    assert!(!nginx.logs().contains(&key), "the ingest key was logged");
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn each_clip_is_cached_apart_and_shared_among_signed_links() {
    let origin = Origin::start(&[DEMO]);
    let nginx = Nginx::start(&origin).await;
    nginx.run(&["add", DEMO, "--title", "film", "--private"]);

    for title in ["demo", "film"] {
        for query in ["?start=0&end=4", "?start=4&end=8"] {
            let path = format!("/play/{title}/360p/index.m3u8{query}");
            let direct = origin.get(&format!("/play/demo/360p/index.m3u8{query}")).await;
            let expected = direct.text().await.unwrap().replace("/demo/", &format!("/{title}/"));

            for is_first in [true, false] {
                let base =
                    if title == "demo" { nginx.url.clone() } else { signed_base(&nginx, title) };
                let response = get(&format!("{base}{path}")).await;
                // On a busy machine the playlist may have gone stale, and is then revalidated.
                assert_eq!(header(&response, "x-cache") == "MISS", is_first, "{path}");
                assert_eq!(response.text().await.unwrap(), expected);
            }
        }
    }

    let path = "/play/film/360p/index.m3u8?start=4&end=8";
    assert_eq!(get(&format!("{}{path}", nginx.url)).await.status(), 404);
    assert_eq!(get(&format!("{}{path}", signed_base(&nginx, "demo"))).await.status(), 403);
}

/// Holds an encoder in the middle of its third segment, and reads what it has sent of that.
async fn push_and_view(upload_url: &str, base: &str, title: &str) {
    let playlist_url = format!("{base}/play/{title}/0/index.m3u8");
    let mut encoder = Encoder::start(upload_url);
    for (frames, wanted) in [(25, "\n0.m4s"), (25, "-X-PART:DURATION=0.200000,URI=\"2.1.m4s\"")] {
        encoder.feed(frames);
        eventually(&format!("the playlist has {wanted}"), async || {
            get(&playlist_url).await.text().await.unwrap().contains(wanted)
        })
        .await;
    }

    let part = get(&format!("{base}/play/{title}/0/2.0.m4s")).await.bytes().await.unwrap();
    let mut segment = get(&format!("{base}/media/{title}/chunk-stream0-00003.m4s")).await;
    let mut received = Vec::new();
    while received.len() < part.len() {
        received.extend(segment.chunk().await.unwrap().unwrap());
    }
    assert!(received.starts_with(&part));

    encoder.feed(8);
    let reloaded = get(&format!("{playlist_url}?_HLS_msn=2&_HLS_part=6")).await;
    assert!(reloaded.text().await.unwrap().contains(",URI=\"2.6.m4s\""));
    assert!(segment.chunk().await.unwrap().is_some());
}

async fn get(url: &str) -> Response {
    client().get(url).timeout(PATIENCE).send().await.unwrap()
}

/// What comes before the route in a new link to `title`.
fn signed_base(nginx: &Nginx, title: &str) -> String {
    format!("{}/s/{}", nginx.url, nginx.run(&["sign", title])["token"].as_str().unwrap())
}

/// An ffmpeg that encodes only the frames that it is given: 2 to a part, and 20 to a segment.
struct Encoder(Child);

impl Encoder {
    fn start(upload_url: &str) -> Self {
        let flags = format!(
            "-v error -probesize 32 -f rawvideo -pix_fmt gray -s 16x16 -r 10 -i - -c:v libx264 \
             -threads 1 -tune zerolatency -pix_fmt yuv420p -g 20 -f dash -ldash 1 -streaming 1 \
             -seg_duration 2 -frag_type duration -frag_duration 0.2 -use_timeline 0 -window_size 6 \
             {upload_url}live.mpd"
        );
        let mut command = Command::new("ffmpeg");
        command.args(flags.split_whitespace()).env("no_proxy", "*").stdin(Stdio::piped());
        Self(command.spawn().unwrap())
    }

    fn feed(&mut self, frames: usize) {
        self.0.stdin.as_mut().unwrap().write_all(&vec![0; frames * 16 * 16]).unwrap();
    }
}

impl Drop for Encoder {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
