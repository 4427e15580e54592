//! Video files, packaged on their way in.

use std::os::unix::fs::PermissionsExt;
use std::process::{Command, Stdio};

use rustix::process::{Pid, Signal, kill_process, test_kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;

pub const PICTURE: &str = "-f lavfi -i testsrc2=s=128x72:r=10:d=5";
pub const SOUND: &str = "-f lavfi -i sine=d=5";
const MANIFESTS: [&str; 2] = ["master.m3u8", "manifest.mpd"];

/// A folder of inputs.
pub struct Studio(TempDir);

impl Studio {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> String {
        self.0.path().join(name).to_str().unwrap().into()
    }

    pub fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> String {
        std::fs::write(self.path(name), bytes).unwrap();
        self.path(name)
    }

    /// Has ffmpeg make the file `name`.
    pub fn make(&self, name: &str, arguments: &str) -> String {
        let made = Command::new("ffmpeg")
            .args(["-nostdin", "-y", "-v", "error"])
            .args(arguments.split_whitespace())
            .arg(self.path(name))
            .current_dir(&self.0)
            .status();
        assert!(made.expect("ffmpeg is installed").success(), "{arguments}");
        self.path(name)
    }
}

/// The streams that a player finds through one of a title's manifests, each decoded to its end.
fn streams(origin: &Origin, title: &str, manifest: &str) -> Vec<Value> {
    let output = Command::new("ffprobe")
        .args(["-v", "error", "-count_frames", "-show_streams", "-of", "json"])
        .arg(origin.url(&format!("/media/{title}/{manifest}")))
        .output()
        .unwrap();
    assert!(output.status.success(), "{title}: {}", text(&output.stderr));
    let found: Value = serde_json::from_slice(&output.stdout).unwrap();
    found["streams"].as_array().unwrap().clone()
}

/// Those streams in brief, in alphabetical order.
fn summary(origin: &Origin, title: &str, manifest: &str) -> String {
    let brief = |stream: &Value| match stream["codec_name"].as_str().unwrap() {
        "h264" => {
            assert_eq!(stream["pix_fmt"], "yuv420p", "{title}");
            assert_eq!(stream["side_data_list"], Value::Null, "{title} is still turned");
            let frames = stream["nb_read_frames"].as_str().unwrap();
            format!("h264 {}x{}x{frames}", stream["width"], stream["height"])
        }
        codec => format!("{codec} {}", stream["channels"]),
    };
    let mut briefs = Vec::from_iter(streams(origin, title, manifest).iter().map(brief));
    briefs.sort();
    briefs.join(", ")
}

pub fn refusal(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{}", text(&output.stderr));
    text(&output.stderr)
}

/// Has an MP4's first track ask for a quarter turn. No option does so in every version of ffmpeg.
pub fn turn_sideways(file: &str) {
    let mut bytes = std::fs::read(file).unwrap();
    let matrix = bytes.windows(4).position(|name| name == b"tkhd").unwrap() + 44;
    let turn = [0, 0x10000, 0, -0x10000, 0].into_iter().flat_map(i32::to_be_bytes);
    bytes.splice(matrix..matrix + 20, turn);
    std::fs::write(file, bytes).unwrap();
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_folder_of_files_of_every_kind_plays() {
    let studio = Studio::new();
    studio.make("plain.MP4", &format!("{PICTURE} {SOUND} -g 10"));
    studio.make("cover.png", &format!("{PICTURE} -frames 1"));
    let whole = "aac 1, h264 128x72x50";
    let cases = [
        ("cut.mp4", "-ss 0.5 -i plain.MP4 -an -c copy", "h264 128x72x45"),
        ("remuxed.mkv", "-i plain.MP4 -c copy", whole),
        ("broadcast.m2ts", "-i plain.MP4 -c copy -f mpegts", whole),
        (
            "odd.webm",
            "-i plain.MP4 -vf scale=65:37,setsar=1 -deadline realtime",
            "aac 1, h264 64x36x50",
        ),
        ("turned.mov", "-i plain.MP4 -c copy", "aac 1, h264 72x128x50"),
        ("deep.mkv", "-i plain.MP4 -an -pix_fmt yuv444p10le", "h264 128x72x50"),
        ("squeezed.mkv", "-i plain.MP4 -an -vf scale=64:72 -c:v mpeg4", "h264 128x72x50"),
        ("song.mp3", "-i plain.MP4 -i cover.png -map 0:a -map 1 -c:v copy", "aac 1"),
    ];
    for (name, arguments, _) in cases {
        studio.make(name, arguments);
    }
    turn_sideways(&studio.path("turned.mov"));
    let origin = Origin::start(&[studio.0.path()]);
    for (name, _, expected) in cases.into_iter().chain([("plain.MP4", "", whole)]) {
        let (title, _) = name.split_once('.').unwrap();
        for manifest in MANIFESTS {
            assert_eq!(summary(&origin, title, manifest), expected, "{name}, {manifest}");
        }
    }
    let song = origin.json("/api/titles/song").await;
    assert_eq!(song["manifests"], json!(MANIFESTS));
    assert_eq!(song["warnings"], json!(["left out: cover art (1 stream)"]));
}

#[test]
#[ignore = "needs ffmpeg"]
fn playable_streams_are_copied_unless_their_key_frames_are_far_apart() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    let checksums = |input: &str| {
        let checksum = |line: &str| line.split(',').nth(5).unwrap().to_owned();
        Vec::from_iter(packets(input).lines().map(checksum))
    };
    let near = studio.make("near.mp4", &format!("{PICTURE} -g 10"));
    origin.run(&["add", &near]);
    assert_eq!(checksums(&origin.url("/media/near/master.m3u8")), checksums(&near));

    let far = studio.make("far.mp4", "-f lavfi -i color=s=32x32:r=2:d=20");
    assert_eq!(origin.run(&["add", &far])["titles"][0]["tracks"][0]["count"], 10);
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_ladder_and_its_languages_are_in_both_manifests() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    let film = studio.make(
        "film.mkv",
        &format!(
            "{PICTURE} {SOUND} -map 0 -map 1 -map 1 -c:a:0 aac -c:a:1 ac3 \
             -ac:a:1 6 -metadata:s:a:0 language=eng -metadata:s:a:1 language=ger \
             -disposition:a:0 0 -disposition:a:1 default"
        ),
    );
    let title = &origin.run(&["add", "--ladder=720,360,40", &film])["titles"][0];
    assert_eq!(title["warnings"], json!(["the 6 channels of stream 2 were mixed down to stereo"]));
    let ids = title["tracks"].as_array().unwrap().iter().map(|track| &track["id"]);
    assert_eq!(Vec::from_iter(ids), ["audio-de", "audio-en", "72p", "40p"]);
    for manifest in MANIFESTS {
        let expected = "aac 1, aac 2, h264 128x72x50, h264 70x40x50";
        assert_eq!(summary(&origin, "film", manifest), expected);
        let streams = streams(&origin, "film", manifest);
        let languages = streams.iter().filter_map(|stream| stream["tags"]["language"].as_str());
        let languages = languages.filter(|&language| language != "und");
        assert_eq!(Vec::from_iter(languages), ["de", "en"], "{manifest}");
    }
    let mpd = text(&origin.bytes("/media/film/manifest.mpd").await);
    assert_eq!(mpd.matches(r#"value="main""#).count(), 1, "{mpd}");
    assert!(!mpd.contains("maxSegmentDuration"), "{mpd}");
    let master = text(&origin.bytes("/media/film/master.m3u8").await);
    for part in [
        r#"LANGUAGE="de",DEFAULT=YES,AUTOSELECT=YES,CHANNELS="2""#,
        r#"LANGUAGE="en",DEFAULT=NO"#,
        r#"CODECS="avc1.6400"#,
        r#",mp4a.40.2",RESOLUTION=70x40,AUDIO="audio""#,
    ] {
        assert!(master.contains(part), "no {part} in {master}");
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn only_a_change_has_a_file_packaged_again() {
    let studio = Studio::new();
    let film = studio.make("film.mp4", PICTURE);
    let mut origin = Origin::start(&[&film]);
    assert!(origin.server.log().contains("packaging"));
    origin.restart(&[&film]);
    assert!(!origin.server.log().contains("packaging"));

    let needs_ffmpeg =
        |args: &[&str]| !origin.command(args).env("PATH", "").output().unwrap().status.success();
    assert!(!needs_ffmpeg(&["add", &film]));
    assert!(needs_ffmpeg(&["add", &film, "--ladder"]));
    studio.make("film.mp4", SOUND);
    assert!(needs_ffmpeg(&["add", &film]));
}

#[test]
#[ignore = "needs ffmpeg"]
fn a_name_is_only_a_name() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    let sound = std::fs::read(studio.make("sound.m4a", SOUND)).unwrap();
    for name in ["-version", "concat:a|b", "pipe:0", "100%d $x 'ü' <b>"] {
        let file = format!("{name}.m4a");
        studio.write(&file, &sound);
        let mut add = origin.command(&["add"]);
        let output = add.args(["--", &file]).current_dir(&studio.0).output().unwrap();
        assert!(text(&output.stdout).starts_with(&format!("Added {name}:")), "{output:?}");
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn what_is_not_video_is_refused_whatever_it_is_called() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    studio.make("private.ts", PICTURE);
    let whole = std::fs::read(studio.make("whole.mp4", PICTURE)).unwrap();
    for content in [
        &b""[..],
        b"Dear diary",
        b"ffconcat version 1.0\nfile private.ts\n",
        b"#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXTINF:5,\nprivate.ts\n#EXT-X-ENDLIST\n",
        &whole[..whole.len() / 2],
    ] {
        let error = refusal(&mut origin.command(&["add", &studio.write("film.mp4", content)]));
        assert!(error.contains("film.mp4: this is not a whole video"), "{error}");
    }
    assert_eq!(origin.run(&["ls"])["titles"], json!([]));
}

#[test]
fn without_ffmpeg_the_error_says_how_to_get_it() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    let film = studio.write("film.mp4", "");
    let error = refusal(origin.command(&["add", &film]).env("PATH", ""));
    assert!(error.contains("apt install ffmpeg"), "{error}");
}

#[tokio::test]
async fn ctrl_c_ends_ffmpeg_and_leaves_no_files() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    let (film, pid_file) = (studio.write("film.mp4", ""), studio.path("pid"));
    for (program, script) in [
        ("ffprobe", r#"echo '{"streams": [{"codec_type": "audio", "channels": 2}]}'"#.into()),
        (
            "ffmpeg",
            format!("[ -d 0 ] || exit 0; echo > 0/1.m4s; echo $$ > '{pid_file}'; exec sleep 60"),
        ),
    ] {
        let path = studio.write(program, format!("#!/bin/sh\n{script}\n"));
        std::fs::set_permissions(path, PermissionsExt::from_mode(0o755)).unwrap();
    }
    let mut serve = program();
    serve.args(["serve", &film, "--listen", "127.0.0.1:0", "--data", &studio.path("data")]);
    for mut command in [serve, origin.command(&["add", &film])] {
        let scratch = TempDir::new().unwrap();
        let mut child = command
            .env("PATH", format!("{}:/usr/bin:/bin", studio.path("")))
            .env("TMPDIR", scratch.path())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let ffmpeg =
            || Pid::from_raw(std::fs::read_to_string(&pid_file).ok()?.trim().parse().ok()?);
        eventually("ffmpeg runs", async || ffmpeg().is_some()).await;
        assert_eq!(tree(&scratch).len(), 1);

        kill_process(Pid::from_child(&child), Signal::INT).unwrap();
        child.wait().unwrap();
        assert!(test_kill_process(ffmpeg().unwrap()).is_err(), "ffmpeg still runs");
        assert_eq!(scratch.path().read_dir().unwrap().count(), 0);
        std::fs::remove_file(&pid_file).unwrap();
    }
}
