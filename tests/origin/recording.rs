//! A real ffmpeg on both sides of `/play`: the commands that `key` prints, recordings that outlive
//! their encoder, and other projects' packages.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::common::clip::Clip;
use crate::common::{Origin, PLAIN, eventually, packets, problem, test_data, text};
use crate::video::{PICTURE, SOUND, Studio};

/// The segments that each run of an encoder pushes, at least. Its window holds six.
const SEGMENTS_PER_RUN: usize = 8;

/// The video frames in each of those segments, which last a second.
const FRAMES_PER_SEGMENT: usize = 10;

#[test]
fn key_sets_how_much_is_kept_and_leaves_it_alone_otherwise() {
    let origin = Origin::start(PLAIN);
    let clip = Clip::new(1, 100);
    origin.run(&["add", &clip.path]);
    for (flags, kept) in
        [("--keep 120m", "2h"), ("", "2h"), ("--keep all", "all"), ("--keep 0", "0")]
    {
        let args: Vec<_> = ["key", "clip"].into_iter().chain(flags.split_whitespace()).collect();
        origin.run(&args);
        assert_eq!(origin.run(&["ls"])["titles"][0]["keep"], kept);
    }
    let refusal = origin.try_run(&["key", "clip", "--keep", "ever"]);
    assert!(text(&refusal.stderr).contains("write a time like"), "{refusal:?}");
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn the_commands_that_key_prints_work_as_they_stand() {
    run_printed_commands(None).await;
}

#[tokio::test]
#[ignore = "needs ffmpeg, and ffmpeg 7.1 or later in STRIPECAST_NEW_FFMPEG"]
async fn the_commands_that_key_prints_work_with_a_new_ffmpeg() {
    let folder = std::env::var("STRIPECAST_NEW_FFMPEG");
    run_printed_commands(Some(folder.expect("it names the folder of a new ffmpeg"))).await;
}

async fn run_printed_commands(ffmpeg_folder: Option<String>) {
    let origin = Origin::start(PLAIN);
    let folder = TempDir::new().unwrap();
    let mut search_path: Vec<String> = ffmpeg_folder.into_iter().collect();
    search_path.push(std::env::var("PATH").unwrap());
    let shell = |script: &str| {
        let mut command = Command::new("sh");
        command.args(["-c", script]).current_dir(&folder).env("PATH", search_path.join(":"));
        let output = command.env("no_proxy", "*").output().unwrap();
        assert!(output.status.success(), "{script}: {}", text(&output.stderr));
    };
    // Its size is odd, and no browser plays its colours. It has 180 frames, and one key frame.
    shell(
        "ffmpeg -f lavfi -i testsrc=s=161x91:r=30000/1001 -f lavfi -i sine -t 6 \
         -pix_fmt yuv444p -c:v libx264 -preset ultrafast input.mp4",
    );

    for (index, title) in ["it's plain", "fast"].into_iter().enumerate() {
        let printed = text(&origin.try_run(&["key", title]).stdout);
        let paragraphs: Vec<&str> = printed.split("\n\n").collect();
        assert_eq!(paragraphs[0], origin.run(&["key", title])["url"]);
        shell(paragraphs[1 + index]);
        eventually("the stream ends", async || {
            let titles = origin.run(&["ls"]);
            let titles = titles["titles"].as_array().unwrap();
            titles.iter().any(|it| it["name"] == title && it["state"] == "ended")
        })
        .await;

        let as_ffmpeg = paragraphs[3].replace("ffplay", "ffmpeg -y -i");
        shell(&format!("{as_ffmpeg} -c copy played.ts"));
        let played = folder.path().join("played.ts");
        let frames = probe(played.to_str().unwrap(), "v", "frame=key_frame");
        let key_frames: Vec<_> = (0..frames.len()).filter(|&n| frames[n] == "1").collect();
        assert_eq!((frames.len(), key_frames), (180, vec![0, 60, 120]), "{title}");
        assert_eq!(probe(played.to_str().unwrap(), "v", "stream=pix_fmt")[0], "yuv420p");
        assert_eq!(probe(played.to_str().unwrap(), "a", "stream=codec_name")[0], "aac");
    }
    for command in ["ls", "status"] {
        assert_eq!(text(&origin.try_run(&[command]).stdout).matches(" ended ").count(), 2);
    }
    assert_eq!(origin.json("/api/refusals").await["refusals"], serde_json::json!([]));
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_recording_of_mpeg_ts_keeps_both_runs_of_a_killed_encoder() {
    let muxer = "-f hls -hls_time 1 -hls_list_size 6 -hls_flags delete_segments -method PUT";
    record_two_runs(muxer, "index.m3u8", |index| format!("index{index}.ts")).await;
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_recording_of_chunked_dash_keeps_both_runs_of_a_killed_encoder() {
    let muxer = "-f dash -ldash 1 -streaming 1 -seg_duration 1 -frag_type duration \
                 -frag_duration 0.2 -use_timeline 0 -window_size 6 -extra_window_size 0";
    record_two_runs(muxer, "live.mpd", |index| format!("chunk-stream0-{:05}.m4s", index + 1)).await;
}

/// `segment_name` gives the name under which the encoder pushes a segment of video.
async fn record_two_runs(muxer: &str, manifest: &str, segment_name: fn(usize) -> String) {
    let origin = Origin::start(PLAIN);
    let key = origin.run(&["key", "match", "--keep", "all"]);
    let target = format!("{}{manifest}", key["url"].as_str().unwrap());
    let folder = TempDir::new().unwrap();
    let sources = [("testsrc", 440), ("testsrc2", 880)].map(|it| encode(folder.path(), it));

    let mut least_segments = SEGMENTS_PER_RUN;
    for (run, source) in sources.iter().enumerate() {
        let count_recorded = async || {
            let Some(video) = media_playlists(&origin).await.pop() else { return 0 };
            segments_by_run(&origin, &video).await.get(run).map_or(0, Vec::len)
        };
        let encoder = Encoder::start(source, muxer, &target);
        eventually("the window has moved", async || count_recorded().await >= least_segments).await;
        drop(encoder);

        eventually("every segment that came whole is recorded", async || {
            let next = segment_name(count_recorded().await);
            origin.get(&format!("/media/match/{next}")).await.status() == 404
        })
        .await;
        // The next run goes further, so that no file of this one is taken for its own.
        least_segments = count_recorded().await + 1;
    }
    eventually("the stream stalls", async || {
        origin.json("/api/titles/match").await["state"] == "stalled"
    })
    .await;

    // Each run holds the packets of its source, from the first on and with none left out.
    let mut kinds_checked = Vec::new();
    for playlist in media_playlists(&origin).await {
        let runs = segments_by_run(&origin, &playlist).await;
        assert_eq!(runs.len(), 2, "{playlist}");
        for (segments, source) in runs.iter().zip(&sources) {
            let file = folder.path().join("run");
            fs::write(&file, segments.concat()).unwrap();
            for kind in ["v", "a"] {
                let recorded = decoded(file.to_str().unwrap(), kind);
                if recorded.is_empty() {
                    continue;
                }
                assert!(decoded(source.to_str().unwrap(), kind).starts_with(&recorded), "{kind}");
                if kind == "v" {
                    assert_eq!(recorded.len(), segments.len() * FRAMES_PER_SEGMENT);
                }
                assert!(segments.len() >= SEGMENTS_PER_RUN - 1);
                kinds_checked.push(kind);
            }
        }
    }
    kinds_checked.sort_unstable();
    assert_eq!(kinds_checked, ["a", "a", "v", "v"]);

    // A clip of two segments from each run.
    let video = media_playlists(&origin).await.pop().unwrap();
    let restart = segments_by_run(&origin, &video).await[0].len();
    let query = format!("?start={}.5&end={}.5", restart - 2, restart + 1);
    let clip = origin.url(&format!("/play/match/master.m3u8{query}"));
    let [first, second] = sources.map(|source| decoded(source.to_str().unwrap(), "v"));
    let before = &first[(restart - 2) * FRAMES_PER_SEGMENT..restart * FRAMES_PER_SEGMENT];
    let expected = [before, &second[..2 * FRAMES_PER_SEGMENT]].concat();
    assert_eq!(decoded(&clip, "v").last(), expected.last());

    // Where the times of fragmented MP4 go back, ffmpeg reads the next chunk but hides its pictures,
    // even from plain files. A copy of the packets has them all.
    let copy = folder.path().join("clip.ts");
    let mut command = Command::new("ffmpeg");
    let output = command.args(["-i", &clip, "-c", "copy"]).arg(&copy).output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
    assert_eq!(decoded(copy.to_str().unwrap(), "v"), expected);
}

#[tokio::test]
#[ignore = "needs ffmpeg and STRIPECAST_TEST_DATA"]
async fn other_projects_packages_play_as_hls_or_are_refused_by_cause() {
    let origin = Origin::start(PLAIN);
    let mut refused = Vec::new();
    for entry in fs::read_dir(test_data().join("packages")).unwrap() {
        let package = entry.unwrap().path();
        if !package.is_dir() {
            continue;
        }
        let name = package.file_name().unwrap().to_str().unwrap();
        origin.run(&["add", package.to_str().unwrap()]);

        let path = format!("/play/{name}/master.m3u8");
        let response = origin.get(&path).await;
        if response.status() == 200 {
            println!("{name}: {} packets", packets(&origin.url(&path)).lines().count());
        } else {
            let detail = problem(response, 422).await["detail"].to_string();
            assert!(detail.contains("because"), "{name}: {detail}");
            println!("{name}: {detail}");
            refused.push(name.to_owned());
        }
    }
    refused.sort();
    assert_eq!(
        refused,
        ["dash-multiperiod", "dash-number-start0", "dash-time-aes128", "hls-fmp4-iframes"]
    );
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn each_audio_rendition_says_how_many_channels_it_has() {
    let sounds = [("aac", 1), ("aac", 6), ("ac3", 6), ("eac3", 2), ("libopus", 6), ("flac", 1)];
    let mut arguments = format!("{PICTURE} {SOUND} -t 1 -map 0:v -pix_fmt yuv420p -c:v libx264");
    for (index, (codec, channels)) in sounds.iter().enumerate() {
        arguments += &format!(" -map 1:a -c:a:{index} {codec} -ac:a:{index} {channels}");
    }
    let studio = Studio::new();
    studio.make("film.mpd", &format!("{arguments} -ar 48000 -strict -2 -dash_segment_type mp4"));

    let origin = Origin::start(PLAIN);
    origin.run(&["add", &studio.path(""), "--title", "film"]);
    let master = text(&origin.bytes("/play/film/master.m3u8").await);
    for (index, (codec, channels)) in sounds.iter().enumerate() {
        let expected = format!("NAME=\"{}\",CHANNELS=\"{channels}\"", index + 1);
        assert!(master.contains(&expected), "{codec}: {master}");
    }
}

/// An ffmpeg that pushes in real time. Dropping it sends it SIGKILL.
struct Encoder(Child);

impl Encoder {
    fn start(source: &Path, muxer: &str, target: &str) -> Self {
        let mut command = Command::new("ffmpeg");
        command.args(["-v", "error", "-re", "-i"]).arg(source).args(["-c", "copy"]);
        command.args(muxer.split_whitespace()).arg(target);
        Self(command.env("no_proxy", "*").stdin(Stdio::null()).spawn().unwrap())
    }
}

impl Drop for Encoder {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Encodes a minute of one of ffmpeg's test pictures, with a tone of some frequency.
fn encode(folder: &Path, (picture, hertz): (&str, u32)) -> PathBuf {
    let path = folder.join(format!("{picture}.mp4"));
    let flags = format!(
        "-v error -f lavfi -i {picture}=s=96x54:r={FRAMES_PER_SEGMENT} -f lavfi -i sine={hertz}:r=16000 \
         -t 60 -c:v libx264 -preset ultrafast -pix_fmt yuv420p -g {FRAMES_PER_SEGMENT} -c:a aac"
    );
    let output = Command::new("ffmpeg").args(flags.split_whitespace()).arg(&path).output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
    path
}

/// The paths of the media playlists of the title `match`, with the video's last.
async fn media_playlists(origin: &Origin) -> Vec<String> {
    let master = origin.get("/play/match/master.m3u8").await.text().await.unwrap();
    let uris = master.split(['\n', '"']).filter(|word| word.ends_with("/index.m3u8"));
    uris.map(|uri| format!("/play/match/{uri}")).collect()
}

/// The bytes of a playlist's segments, in one list for each run of the encoder. An init segment is
/// joined to the segment after it.
async fn segments_by_run(origin: &Origin, playlist: &str) -> Vec<Vec<Vec<u8>>> {
    let folder = playlist.strip_suffix("index.m3u8").unwrap();
    let fetch = async |uri: &str| {
        let url = reqwest::Url::parse(&origin.url(folder)).unwrap().join(uri).unwrap();
        origin.bytes(url.path()).await
    };

    let mut runs = vec![Vec::new()];
    let mut init = Vec::new();
    for line in text(&origin.bytes(playlist).await).lines() {
        if line == "#EXT-X-DISCONTINUITY" {
            runs.push(Vec::new());
        } else if line.starts_with("#EXT-X-MAP:") {
            init = fetch(line.split('"').nth(1).unwrap()).await;
        } else if !line.is_empty() && !line.starts_with('#') {
            let segment = [std::mem::take(&mut init), fetch(line).await].concat();
            runs.last_mut().unwrap().push(segment);
        }
    }
    runs
}

/// A checksum for each picture (`v`) or each packet of sound (`a`), whatever the container.
fn decoded(input: &str, kind: &str) -> Vec<String> {
    if probe(input, kind, "stream=index").is_empty() {
        return Vec::new();
    }
    let flags = match kind {
        "v" => "-map 0:v -f framemd5 -",
        _ => "-map 0:a -c copy -bsf:a aac_adtstoasc -f framemd5 -",
    };
    let mut command = Command::new("ffmpeg");
    let output =
        command.args(["-v", "error", "-i", input]).args(flags.split(' ')).output().unwrap();
    assert!(output.status.success(), "{input}: {}", text(&output.stderr));
    let lines = text(&output.stdout);
    let frames = lines.lines().filter(|line| !line.starts_with('#'));
    frames.map(|line| line.split(',').nth(5).unwrap().trim().to_owned()).collect()
}

/// The values that ffprobe gives for `entry` in the video (`v`) or the sound (`a`).
fn probe(input: &str, kind: &str, entry: &str) -> Vec<String> {
    let mut command = Command::new("ffprobe");
    command.args(["-v", "error", "-select_streams", kind, "-show_entries", entry]);
    let output = command.args(["-of", "default=nw=1:nk=1", input]).output().unwrap();
    assert!(output.status.success(), "{input}: {}", text(&output.stderr));
    text(&output.stdout).lines().map(String::from).collect()
}
