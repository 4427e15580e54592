//! Viewers of live streams: how they follow parts, and how far behind they are found to be.

use std::process::{Command, Stdio};
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fs, thread};

use chrono::DateTime;
use serde_json::json;
use tempfile::TempDir;

use crate::common::{Origin, PLAIN, eventually, text};
use crate::mock::{Mock, ok, reply};
use crate::{column, demo, load, number, words};

const PARTS_PER_SEGMENT: usize = 4;

/// A playlist that lists the first `count` parts of a stream, each a second long. Every second part
/// is independent, and the parts of segment 10 are too old to be listed.
fn playlist(count: usize, date_tag: &str) -> String {
    let mut text = format!(
        "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXT-X-MEDIA-SEQUENCE:10\n\
         #EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=3\n\
         #EXT-X-MAP:URI=\"init\"\n{date_tag}#EXTINF:4,\n10\n"
    );
    for index in 0..count {
        let (segment, part) = (11 + index / PARTS_PER_SEGMENT, index % PARTS_PER_SEGMENT);
        let independent = if part % 2 == 0 { ",INDEPENDENT=YES" } else { "" };
        text += &format!("#EXT-X-PART:DURATION=1,URI=\"{segment}.{part}\"{independent}\n");
        if part + 1 == PARTS_PER_SEGMENT {
            text += &format!("#EXTINF:4,\n{segment}\n");
        }
    }
    text
}

/// The paths that the one viewer asked for, after it had loaded the playlist.
fn requests(mock: &Mock) -> Vec<String> {
    mock.log.lock().iter().skip_while(|path| *path == "/v.m3u8").cloned().collect()
}

#[test]
fn a_viewer_starts_at_a_key_frame_and_fetches_each_part_once() {
    let mock = Mock::start(|path| match path {
        "/v.m3u8" => ok(playlist(6, "")),
        "/v.m3u8?_HLS_msn=12&_HLS_part=2" => ok(playlist(8, "")),
        "/v.m3u8?_HLS_msn=13&_HLS_part=0" => ok(playlist(9, "")),
        // The parts are gone, so the rest of the segment has to come from the whole of it.
        "/v.m3u8?_HLS_msn=13&_HLS_part=1" => {
            let whole = playlist(12, "");
            let lines = whole.split_inclusive('\n').filter(|line| !line.starts_with("#EXT-X-PART"));
            ok(String::from_iter(lines) + "#EXT-X-ENDLIST\n")
        }
        _ => ok("media"),
    });
    let run = mock.load("/v.m3u8 --viewers 1 --duration 30");

    let expected = "/init /11.2 /11.3 /12.0 /12.1 /v.m3u8?_HLS_msn=12&_HLS_part=2 /12.2 /12.3 \
                    /v.m3u8?_HLS_msn=13&_HLS_part=0 /13.0 /v.m3u8?_HLS_msn=13&_HLS_part=1 /13";
    assert_eq!(requests(&mock), words(expected));
    assert_eq!(run["failures"], json!([]));
    assert_eq!(run["blocking_reloads"], 3);
    assert_eq!(run["behind_from"], "live_edge");
}

#[test]
fn a_held_reload_is_no_latency_and_no_timeout_but_can_stall() {
    let mock = Mock::start(|path| match path {
        "/v.m3u8" => ok(playlist(6, "")),
        _ if path.contains("_HLS_msn") => {
            thread::sleep(Duration::from_secs(4));
            ok(playlist(8, "") + "#EXT-X-ENDLIST\n")
        }
        _ => ok("media"),
    });
    let run = mock.load("/v.m3u8 --viewers 1 --duration 30 --timeout 3 --max-latency 3");

    assert_eq!([&run["errors"], &run["blocking_reloads"], &run["stalls"]], [0, 1, 1], "{run}");
    assert_eq!(run["failures"].as_array().unwrap().len(), 1, "only the stall fails it: {run}");
}

#[test]
fn a_refused_reload_is_an_error_and_the_next_does_not_block() {
    let mock = Mock::start(|path| match path {
        "/v.m3u8" => ok(playlist(6, "")),
        _ if path.contains("_HLS_msn") => reply("503 Service Unavailable", ""),
        _ => ok("media"),
    });
    let run = mock.load("/v.m3u8 --viewers 1 --duration 3");

    assert_eq!(column(&run["problems"], "cause"), ["HTTP 503 Service Unavailable"]);
    assert_eq!(requests(&mock)[5..7], ["/v.m3u8?_HLS_msn=12&_HLS_part=2", "/v.m3u8"]);
}

#[test]
fn every_report_says_how_far_the_picture_is_behind_its_date() {
    for can_block in ["YES", "NO"] {
        let an_hour_ago = SystemTime::now() - Duration::from_secs(3600);
        let micros = an_hour_ago.duration_since(UNIX_EPOCH).unwrap().as_micros() as i64;
        let date = DateTime::from_timestamp_micros(micros).unwrap().to_rfc3339();
        let tag = format!("#EXT-X-PROGRAM-DATE-TIME:{date}\n");
        let listing = playlist(6, &tag).replace("RELOAD=YES", &format!("RELOAD={can_block}"));
        let mock = Mock::start(move |_| ok(&listing));

        let run = mock.load("/v.m3u8 --viewers 1 --duration 1");
        assert_eq!(run["behind_from"], "program_date_time");
        let minutes = run["behind_ms"]["p50"].as_f64().unwrap() / 60_000.0;
        assert_eq!(minutes.round(), 60.0);
        assert_eq!(mock.asked("/12.0") > 0, can_block == "YES");

        let folder = TempDir::new().unwrap();
        let page = folder.path().join("load.html");
        let mut command = mock.command("/v.m3u8 --viewers 1 --duration 1 --report");
        let printed = text(&command.arg(&page).output().unwrap().stdout);
        for report in [printed, fs::read_to_string(page).unwrap()] {
            assert!(report.contains("behind live") && report.contains("by PROGRAM-DATE-TIME"));
        }
    }
}

#[test]
fn a_title_can_be_played_from_play_with_faults() {
    let run = load(&demo(), "demo --play --viewers 2 --duration 1 --fault 0:down");
    assert_eq!(run["failures"], json!([]));
    assert!(run["url"].as_str().unwrap().ends_with("/play/demo/master.m3u8"));
    assert_eq!(column(&run["faults"], "mode"), ["down"]);
    assert!(number(&run["checked_bodies"]) > 0, "{run}");
    assert!(run["behind_ms"].is_null() && run["behind_from"].is_null());
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn viewers_follow_the_parts_that_ffmpeg_pushes() {
    let origin = Origin::start(PLAIN);
    let key = origin.run(&["key", "tv"]);
    let flags = "-nostdin -v error -re -f lavfi -i testsrc=s=320x180:r=25 -f lavfi -i sine=r=48000 \
                 -t 60 -c:v libx264 -preset ultrafast -tune zerolatency -pix_fmt yuv420p -g 50 \
                 -c:a aac -f dash -ldash 1 -streaming 1 -seg_duration 2 -frag_type duration \
                 -frag_duration 0.2 -use_timeline 0 -window_size 6";
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(words(flags)).arg(format!("{}live.mpd", key["url"].as_str().unwrap()));
    ffmpeg.stderr(Stdio::null());
    let _ffmpeg = tokio::process::Command::from(ffmpeg).kill_on_drop(true).spawn().unwrap();
    for track in 0..2 {
        eventually("parts are listed", async || {
            let playlist = origin.get(&format!("/play/tv/{track}/index.m3u8")).await;
            playlist.text().await.unwrap().contains("#EXT-X-PART:")
        })
        .await;
    }

    let run = load(&origin, "tv --play --viewers 5 --duration 6 --max-stalls 999 --fault 0:down");
    assert_eq!(run["failures"], json!([]), "{run}");
    assert!(number(&run["blocking_reloads"]) > 0, "{run}");
    assert_eq!(run["behind_from"], "program_date_time");
}
