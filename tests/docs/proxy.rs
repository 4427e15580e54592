//! Pushes, adds and plays through nginx, configured as `docs/proxy.md` says.

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use reqwest::Response;
use tempfile::TempDir;

use crate::common::clip::Clip;
use crate::common::{DEMO, Origin, PLAIN, client, eventually, header, packets, text};
use crate::nginx::Nginx;

/// The length of the videos that are pushed. Each of their segments is one second long.
const VIDEO_SECONDS: usize = 4;

/// The longest that a cache may keep a pushed file without asking again: two segments, and one
/// second more, because nginx counts whole seconds.
const PUSHED_FILE_FRESHNESS: Duration = Duration::from_secs(3);

const HLS: Format = Format {
    flags: "-f hls -hls_time 1 -hls_list_size 0",
    manifest: "index.m3u8",
    final_text: "#EXT-X-ENDLIST",
};

const DASH: Format =
    Format { flags: "-f dash -seg_duration 1", manifest: "index.mpd", final_text: "\"static\"" };

/// A format in which ffmpeg pushes.
struct Format {
    flags: &'static str,
    manifest: &'static str,
    /// Text that is only in the last manifest of a stream.
    final_text: &'static str,
}

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn every_packet_that_ffmpeg_pushes_plays_back_through_the_cache() {
    push_and_play_back(Path::new("ffmpeg")).await;
}

#[tokio::test]
#[ignore = "needs nginx, ffmpeg, and ffmpeg 7.1 or later in STRIPECAST_NEW_FFMPEG"]
async fn every_packet_that_a_new_ffmpeg_pushes_plays_back_through_the_cache() {
    let folder = std::env::var_os("STRIPECAST_NEW_FFMPEG");
    let folder = folder.expect("STRIPECAST_NEW_FFMPEG names the folder of a new ffmpeg");
    push_and_play_back(&Path::new(&folder).join("ffmpeg")).await;
}

async fn push_and_play_back(ffmpeg: &Path) {
    let origin = Origin::start(PLAIN);
    let nginx = Nginx::start(&origin).await;
    let video = Video::new("testsrc2");

    for (title, format, push_flags) in [
        ("hls", HLS, ""),
        ("dash", DASH, ""),
        ("hls-persistent", HLS, "-http_persistent 1"),
        ("dash-persistent", DASH, "-http_persistent 1"),
    ] {
        let key = nginx.run(&["key", title]);
        let upload_url = key["url"].as_str().unwrap();
        assert!(upload_url.starts_with(&nginx.url), "{upload_url}");
        video.push(ffmpeg, &format, push_flags, upload_url);

        let url = format!("{}/media/{title}/{}", nginx.url, format.manifest);
        wait_for_end(&url, &format).await;
        let expected = video.packets_as(ffmpeg, &format);
        assert_eq!(packets(&url), expected, "{title}");

        // On a busy machine the files may have gone stale, and then the cache revalidates them.
        let logged_before = nginx.logs().lines().count();
        assert_eq!(packets(&url), expected, "{title}, from the cache");
        let logs = nginx.logs();
        let replay = logs.lines().skip(logged_before);
        let cached = replay.filter(|line| line.ends_with("HIT") || line.ends_with("REVALIDATED"));
        assert!(cached.count() >= VIDEO_SECONDS, "{title} was not cached");
        assert!(!logs.contains(key["key"].as_str().unwrap()), "the ingest key was logged");
    }
    assert!(nginx.logs().lines().any(|line| line.ends_with("HIT")));
}

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn a_stream_that_restarts_with_the_same_names_is_not_mixed_with_the_old_one() {
    let origin = Origin::start(PLAIN);
    let nginx = Nginx::start(&origin).await;
    let ffmpeg = Path::new("ffmpeg");
    let videos = [Video::new("testsrc2"), Video::new("smptebars")];

    for (title, format) in [("hls", HLS), ("dash", DASH)] {
        let key = nginx.run(&["key", title]);
        let path = format!("/media/{title}/{}", format.manifest);

        for video in &videos {
            video.push(ffmpeg, &format, "", key["url"].as_str().unwrap());
            wait_for_end(&origin.url(&path), &format).await;
            tokio::time::sleep(PUSHED_FILE_FRESHNESS).await;

            let played = packets(&format!("{}{path}", nginx.url));
            assert_eq!(played, video.packets_as(ffmpeg, &format), "{title}");
        }
    }
}

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn a_replaced_film_is_not_mixed_with_the_old_one() {
    let origin = Origin::start(PLAIN);
    let nginx = Nginx::start(&origin).await;

    let mut manifest_paths = Vec::new();
    let mut old_packets = Vec::new();
    let added = nginx.run(&["add", &Video::new("testsrc2").path, "--title", "film"]);
    for manifest in added["titles"][0]["manifests"].as_array().unwrap() {
        let path = format!("/media/film/{}", manifest.as_str().unwrap());
        old_packets.push(packets(&format!("{}{path}", nginx.url)));
        manifest_paths.push(path);
    }
    assert!(!manifest_paths.is_empty());

    nginx.run(&["add", &Video::new("smptebars").path, "--title", "film"]);

    for (path, old) in manifest_paths.iter().zip(old_packets) {
        let new = packets(&origin.url(path));
        assert_ne!(new, old);

        // The cache may still have the old manifest, and then it must play the old film whole.
        let played = packets(&format!("{}{path}", nginx.url));
        assert!(played == old || played == new, "{path} mixes the two films");

        // A query makes the cache fetch the new manifest, while it still has the old segments.
        assert_eq!(packets(&format!("{}{path}?new", nginx.url)), new, "{path}");
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn large_uploads_ranges_jobs_and_events_pass_through() {
    let origin = Origin::start(&[DEMO]);
    let nginx = Nginx::start(&origin).await;

    let clip = Clip::new(3, 1 << 20);
    nginx.run(&["add", &clip.path]);
    nginx.run(&["repair"]);

    let segment_url = format!("{}/media/clip/1.ts", nginx.url);
    for cache_status in ["MISS", "HIT"] {
        let part = get_range(&segment_url, "bytes=10-19").await;
        assert_eq!(header(&part, "x-cache"), cache_status);
        assert_eq!(part.bytes().await.unwrap(), clip.segments[1][10..20]);
    }
    let other_part = get_range(&segment_url, "bytes=20-29").await;
    assert_eq!(other_part.bytes().await.unwrap(), clip.segments[1][20..30]);

    let window = get_range(&format!("{}/window/clip/index", nginx.url), "segments=1-2").await;
    assert!(window.bytes().await.unwrap() == clip.joined(1..3));

    let mut events = client().get(format!("{}/api/events", nginx.url)).send().await.unwrap();
    origin.bytes("/media/demo/360p/0.m4s").await;
    assert!(events.chunk().await.unwrap().is_some());
}

#[tokio::test]
#[ignore = "needs nginx and ffmpeg"]
async fn signed_links_share_the_cache_and_nothing_else_gets_at_their_files() {
    let origin = Origin::start(PLAIN);
    let nginx = Nginx::start(&origin).await;
    let clip = Clip::new(2, 100);
    nginx.run(&["add", &clip.path, "--private"]);
    let sign = |args: &[&str]| {
        nginx.run(&[&["sign"], args].concat())["token"].as_str().unwrap().to_owned()
    };
    let get = async |path: &str| client().get(format!("{}{path}", nginx.url)).send().await.unwrap();
    let segment = |token: &str| format!("/s/{token}/media/clip/0.ts");

    let first = sign(&["clip"]);
    let second = sign(&["clip", "--expires", "2h"]);
    for (token, cache_status) in [(&first, "MISS"), (&second, "HIT")] {
        let response = get(&segment(token)).await;
        assert_eq!(header(&response, "x-cache"), cache_status);
        assert_eq!(header(&response, "cache-control"), "private, no-cache");
        assert_eq!(response.bytes().await.unwrap(), clip.segments[0]);
    }

    let foreign = sign(&["demo"]);
    let brief = sign(&["clip", "--expires", "1s"]);
    eventually("a link expires", async || get(&segment(&brief)).await.status() == 403).await;
    assert_eq!(get("/media/clip/0.ts").await.status(), 404);
    for token in [&foreign, "none", &first[..first.len() - 2]] {
        assert_eq!(get(&segment(token)).await.status(), 403, "{token}");
    }
    // nginx decodes this path to one in the private title, but the origin does not.
    let climbing = format!("/s/{foreign}/media/demo/..%2Fclip/0.ts");
    assert_eq!(get(&climbing).await.status(), 404);

    let rotated = sign(&["clip", "--rotate"]);
    assert_eq!(get(&segment(&first)).await.status(), 403);
    assert_eq!(get(&segment(&rotated)).await.status(), 200);
    assert_eq!(get(&format!("/s/{rotated}/plan/clip/index?segments=0")).await.status(), 200);

    nginx.run(&["add", DEMO, "--title", "a film", "--private"]);
    let link = nginx.run(&["sign", "a film"]);
    assert!(packets(link["url"].as_str().unwrap()) == packets(&format!("{DEMO}/master.m3u8")));

    let logs = nginx.logs();
    assert!(logs.contains("/s/-/media/clip/0.ts") && !logs.contains("eyJ"), "{logs}");
}

async fn get_range(url: &str, range: &str) -> Response {
    let response = client().get(url).header("range", range).send().await.unwrap();
    assert_eq!(response.status(), 206);
    response
}

/// Waits until `url` serves the last manifest of a stream.
async fn wait_for_end(url: &str, format: &Format) {
    eventually(&format!("{url} has ended"), async || {
        // ffmpeg asks for this range, and the cache keeps each range apart.
        let response = client().get(url).header("range", "bytes=0-").send().await.unwrap();
        response.text().await.unwrap().contains(format.final_text)
    })
    .await;
}

/// A small video file with sound, which is deleted on drop.
struct Video {
    path: String,
    _folder: TempDir,
}

impl Video {
    /// `pattern` is the name of one of ffmpeg's test pictures.
    fn new(pattern: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let path = format!("{}/video.mp4", folder.path().display());
        let flags = format!(
            "-f lavfi -i {pattern}=size=160x90:rate=10 -f lavfi -i sine -t {VIDEO_SECONDS} \
             -c:v libx264 -preset ultrafast -g 10 -c:a aac"
        );
        run_ffmpeg(Command::new("ffmpeg").args(flags.split_whitespace()).arg(&path));
        Self { path, _folder: folder }
    }

    /// Pushes the video in real time, as an encoder would.
    fn push(&self, ffmpeg: &Path, format: &Format, push_flags: &str, upload_url: &str) {
        let flags = format!("-c copy {} -method PUT {push_flags}", format.flags);
        let mut command = Command::new(ffmpeg);
        command.args(["-re", "-i", &self.path]).args(flags.split_whitespace());
        run_ffmpeg(command.arg(format!("{upload_url}{}", format.manifest)));
    }

    /// The packets that play back when `ffmpeg` writes the same stream to a folder.
    fn packets_as(&self, ffmpeg: &Path, format: &Format) -> String {
        let folder = TempDir::new().unwrap();
        let manifest = format!("{}/{}", folder.path().display(), format.manifest);
        let mut command = Command::new(ffmpeg);
        command.args(["-i", &self.path, "-c", "copy"]).args(format.flags.split_whitespace());
        run_ffmpeg(command.arg(&manifest));
        packets(&manifest)
    }
}

fn run_ffmpeg(command: &mut Command) {
    let output = command.env("no_proxy", "*").output().expect("ffmpeg is installed");
    assert!(output.status.success(), "{command:?}: {}", text(&output.stderr));
}
