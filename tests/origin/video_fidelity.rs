//! A packaged video file keeps its sync, length, colours and shape, and is published whole or not at all.

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::*;
use crate::video::{PICTURE, SOUND, Studio, refusal};

/// Six seconds of black that turn white at 4 s.
pub const FLASH: &str = "-f lavfi -i color=black:s=32x32:r=20:d=6,negate=enable='gte(t,4)'";

/// Six seconds of silence that turn into a tone at 4 s.
const BEEP: &str = "-f lavfi -i aevalsrc='sin(3000*t)*gte(t,4)':s=32000:d=6";

/// What ffmpeg writes when it reads `file` with these output options.
pub fn decode(file: &str, options: &str) -> Vec<u8> {
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-nostdin", "-v", "error", "-i", file]).args(options.split(' ')).arg("-");
    let output = ffmpeg.output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
    output.stdout
}

/// The first stream of `file`, as ffprobe describes it.
pub fn first_stream(file: &str) -> Value {
    let arguments = ["-v", "error", "-show_streams", "-of", "json", file];
    let output = Command::new("ffprobe").args(arguments).output().unwrap();
    serde_json::from_slice::<Value>(&output.stdout).unwrap()["streams"][0].take()
}

/// Saves a track of the title `film` as one file, and checks that no edit list delays it.
pub async fn save_track(origin: &Origin, studio: &Studio, id: &str) -> String {
    let playlist = text(&origin.bytes(&format!("/media/film/{id}.m3u8")).await);
    let mut bytes = Vec::new();
    for part in playlist.split(['"', '\n']).filter(|part| part.contains('/')) {
        bytes.extend(origin.bytes(&format!("/media/film/{part}")).await);
    }

    // A delay is an empty edit, which is an entry before the one for the media.
    let edit_list = bytes.windows(4).position(|name| name == b"elst").unwrap();
    assert_eq!(bytes[edit_list + 8..edit_list + 12], [0, 0, 0, 1], "{id} has a delay");
    studio.write(&format!("{id}.mp4"), bytes)
}

/// When a track turns white or loud, and when it ends, in seconds.
#[derive(Debug)]
struct Times {
    change: f64,
    end: f64,
}

/// The times of a track when its frames or samples are played back to back.
fn times(file: &str) -> Times {
    let is_video = first_stream(file)["codec_type"] == "video";
    let options =
        if is_video { "-vf scale=1:1,format=gray -f rawvideo" } else { "-ac 1 -ar 8000 -f u8" };
    let rate = if is_video { 20.0 } else { 8000.0 };
    let values = decode(file, options);
    let change = values.iter().position(|&value| value > 180).unwrap();
    Times { change: change as f64 / rate, end: values.len() as f64 / rate }
}

/// Adds `file` as `film`, and checks that these audio tracks match the video. Returns the title.
async fn assert_in_sync(origin: &Origin, studio: &Studio, file: &str, audio: &[&str]) -> Value {
    let title = origin.run(&["add", "--title", "film", file])["titles"][0].take();
    let picture = times(&save_track(origin, studio, "32p").await);
    assert!(picture.end > 5.0, "{file}: {picture:?}");
    for id in audio {
        let sound = times(&save_track(origin, studio, id).await);
        assert!((sound.change - picture.change).abs() < 0.08, "{file}: {sound:?}, {picture:?}");
        assert!((sound.end - picture.end).abs() < 0.15, "{file}: {sound:?}, {picture:?}");
    }
    title
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn tracks_start_and_end_together_and_stay_in_sync() {
    let studio = Studio::new();
    let origin = Origin::start(PLAIN);
    for (name, options) in [
        ("late-audio.mp4", "-af atrim=start=2.2"),
        ("late-opus.mkv", "-af atrim=start=0.7 -c:a libopus"),
        ("late-video.mkv", "-vf trim=start=1.3 -fps_mode passthrough"),
        ("gap.mkv", "-af aselect='not(between(t,1,2))'"),
        ("gap.mp4", "-af aselect='not(between(t,1,1.2))'"),
        ("short-audio.mp4", "-af atrim=end=4.5"),
        ("short-video.mp4", "-vf trim=end=4.5"),
        ("no-presentation-times.avi", "-c:a pcm_s16le -bf 0"),
        ("large-times.ts", "-af atrim=start=1 -c:a mp2 -output_ts_offset 95441"),
    ] {
        let file =
            studio.make(name, &format!("{FLASH} {BEEP} -g 20 -c:v libx264 -c:a aac {options}"));
        assert_in_sync(&origin, &studio, &file, &["audio"]).await;
    }

    let several = "-map 0 -map 1 -map 1 -filter:a:0 atrim=end=5 -filter:a:1 atrim=1:4.5";
    let file = studio.make("several.mp4", &format!("{FLASH} {BEEP} {several}"));
    assert_in_sync(&origin, &studio, &file, &["audio", "audio-2"]).await;

    let cut = "-g 40 -sc_threshold 0 -c:v libx264 -c:a aac -bsf:v noise=drop='lt(n,10)'";
    let file = studio.make("between-key-frames.ts", &format!("{FLASH} {BEEP} {cut}"));
    assert_in_sync(&origin, &studio, &file, &["audio"]).await;
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn streams_that_are_fine_are_still_copied() {
    let studio = Studio::new();
    let origin = Origin::start(PLAIN);
    let plain = studio.make("plain.mp4", &format!("{FLASH} {BEEP} -g 20 -crf 40"));
    let picture =
        |file: &str| decode(file, "-map 0:v -c copy -bsf filter_units=pass_types=1|5 -f h264");
    let sound = |file: &str| decode(file, "-map 0:a -c copy -f data");

    for name in ["copy.mp4", "copy.mkv", "copy.flv", "copy.ts"] {
        let file = studio.make(name, "-i plain.mp4 -c copy");
        assert_in_sync(&origin, &studio, &file, &["audio"]).await;
        assert!(picture(&studio.path("32p.mp4")) == picture(&plain), "{name}");
        assert!(sound(&studio.path("audio.mp4")) == sound(&plain), "{name}");
    }

    let late = studio.make("late.mkv", "-i plain.mp4 -c:v copy -c:a aac -af atrim=start=1");
    assert_in_sync(&origin, &studio, &late, &["audio"]).await;
    assert!(picture(&studio.path("32p.mp4")) == picture(&plain));
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn audio_that_is_empty_or_cannot_be_decoded_is_left_out_and_named() {
    let studio = Studio::new();
    let origin = Origin::start(PLAIN);
    let streams = "-map 0 -map 1 -map 1 -map 1 -c:a aac -c:a:0 ac3 -bsf:a:2 noise=drop=1";
    let file = studio.make("film.mkv", &format!("{FLASH} {BEEP} {streams}"));
    let mut bytes = std::fs::read(&file).unwrap();
    let codec = bytes.windows(5).position(|name| name == b"A_AC3").unwrap();
    bytes[codec..codec + 5].copy_from_slice(b"A_XYZ");
    studio.write("film.mkv", bytes);

    let title = assert_in_sync(&origin, &studio, &file, &["audio"]).await;
    assert_eq!(title["tracks"].as_array().unwrap().len(), 2);
    let warnings = title["warnings"].to_string();
    for stream in [1, 3] {
        assert!(warnings.contains(&format!("left out: audio stream {stream} ")), "{warnings}");
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn encoded_video_keeps_its_colours_and_names_its_matrix() {
    let studio = Studio::new();
    let origin = Origin::start(PLAIN);
    let untagged_709 = "scale=out_color_matrix=bt709,format=yuv420p,setparams=colorspace=unknown";
    let tagged_709 = "scale=out_color_matrix=bt709:out_range=pc,format=yuv444p,\
                      setparams=colorspace=bt709:range=pc:color_primaries=bt2020";
    let palette = "split[a][b];[a]palettegen[p];[b][p]paletteuse";
    for (size, filters, codec, matrix) in [
        ("64x36", "format=rgb24", "png", "bt709"),
        ("64x36", palette, "png", "bt709"),
        ("64x36", "format=yuvj420p", "mjpeg", "bt470bg"),
        ("64x36", "format=yuv420p", "ffv1", "smpte170m"),
        ("1280x720", untagged_709, "ffv1", "bt709"),
        ("64x36", tagged_709, "ffv1", "bt709"),
    ] {
        let source = format!("-f lavfi -i color=0xd03060:s={size}:r=5:d=0.4,format=rgb24");
        let file = studio.make("film.mkv", &format!("{source} -vf {filters} -c:v {codec}"));
        origin.run(&["add", "--ladder=36", &file]);

        let track = save_track(&origin, &studio, "36p").await;
        let stream = first_stream(&track);
        assert_eq!(stream["color_space"], matrix, "{filters}");
        assert_eq!(stream["color_primaries"] == "bt2020", filters == tagged_709, "{filters}");
        let pixel = decode(&track, "-frames 1 -vf format=rgb24,crop=1:1 -f rawvideo");
        for (found, expected) in pixel.iter().zip([0xd0, 0x30, 0x60]) {
            assert!(found.abs_diff(expected) <= 5, "{filters}: {pixel:02x?}");
        }
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_cropped_picture_has_the_shape_that_ffmpeg_shows() {
    let studio = Studio::new();
    let origin = Origin::start(PLAIN);
    let file = studio.make("film.mov", &format!("{PICTURE} -t 1 -vf setsar=1"));

    // Insert a `clap` box that keeps 96×72 of the picture, and lengthen every box around it.
    let mut bytes = std::fs::read(&file).unwrap();
    let start = |bytes: &[u8], name: &[u8]| bytes.windows(4).rposition(|w| w == name).unwrap() - 4;
    let numbers = [40, u32::from_be_bytes(*b"clap"), 96, 1, 72, 1, 0, 1, 0, 1];
    let position = start(&bytes, b"pasp");
    bytes.splice(position..position, numbers.into_iter().flat_map(u32::to_be_bytes));
    for parent in [b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"avc1"] {
        let position = start(&bytes, parent);
        let size = &mut bytes[position..position + 4];
        let grown = u32::from_be_bytes(size.try_into().unwrap()) + 40;
        size.copy_from_slice(&grown.to_be_bytes());
    }
    studio.write("film.mov", bytes);
    origin.run(&["add", &file]);

    // ffmpeg crops from version 7.1 on. Before that, it shows the whole picture.
    let shown_width = decode(&file, "-frames 1 -pix_fmt gray -f rawvideo").len() / 72;
    let stream = first_stream(&save_track(&origin, &studio, "72p").await);
    assert_eq!(stream["width"], shown_width);
    assert_eq!(stream["sample_aspect_ratio"], "1:1");
}

#[test]
#[ignore = "needs ffmpeg"]
fn output_that_is_not_whole_is_not_published() {
    let studio = Studio::new();
    let origin = Origin::start(PLAIN);
    let film = studio.make("film.mp4", &format!("{PICTURE} {SOUND} -g 10"));
    let path = std::env::var("PATH").unwrap();

    for damage in [
        ": > 0/2.m4s",
        "truncate -s -1 1/1.m4s",
        "truncate -s 100 0/init.mp4",
        "rm 0/3.m4s",
        ": > manifest.mpd",
        "sed -i 's/ r=\"1\"//' manifest.mpd",
        "echo 'av_interleaved_write_frame(): No space left on device' >&2",
    ] {
        let script =
            format!("#!/bin/sh\nPATH='{path}'\nffmpeg \"$@\"\n[ -d 0 ] && {damage}\nexit 0\n");
        let wrapper = studio.write("ffmpeg", script);
        std::fs::set_permissions(wrapper, PermissionsExt::from_mode(0o755)).unwrap();

        let scratch = TempDir::new().unwrap();
        let mut add = origin.command(&["add", &film]);
        add.env("PATH", format!("{}:{path}", studio.path(""))).env("TMPDIR", scratch.path());
        let error = refusal(&mut add);
        assert!(error.contains(scratch.path().to_str().unwrap()), "{damage}: {error}");
        assert!(!error.contains("plays") && !error.contains("damaged"), "{damage}: {error}");
        assert_eq!(origin.run(&["ls"])["titles"], json!([]));
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn two_versions_of_a_film_share_no_url_below_their_manifests() {
    let studio = Studio::new();
    let origin = Origin::start(PLAIN);
    let mut urls = Vec::new();
    for colour in ["green", "yellow"] {
        let film = studio.make("film.mp4", &format!("-f lavfi -i color={colour}:s=32x32:d=1"));
        origin.run(&["add", &film]);

        let master = text(&origin.bytes("/media/film/master.m3u8").await);
        let playlist_url = master.lines().last().unwrap().to_owned();
        let playlist = origin.bytes(&format!("/media/film/{playlist_url}")).await;
        let (folder, _) = playlist_url.split_once('/').unwrap();
        let alias = text(&origin.bytes("/media/film/32p.m3u8").await);
        assert_eq!(alias.replace(&format!("{folder}/"), ""), text(&playlist));
        assert_eq!(folder.len(), 20);
        let mpd = text(&origin.bytes("/media/film/manifest.mpd").await);
        assert_eq!(mpd.matches(folder).count(), 2, "{mpd}");

        for url in [playlist_url.clone(), folder.to_owned()] {
            assert!(!urls.contains(&url), "{url}");
            urls.push(url);
        }
    }
}
