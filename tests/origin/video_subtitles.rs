//! A packaged video file keeps its subtitles and all its languages.

use std::process::Command;

use serde_json::{Value, json};

use crate::common::*;
use crate::video::{PICTURE, SOUND, Studio};
use crate::video_fidelity::{FLASH, decode, save_track};

/// A SubRip file with one cue, from 4 s to 4.5 s.
fn srt(words: &str) -> String {
    format!("1\r\n00:00:04,000 --> 00:00:04,500\r\n{words}\r\n")
}

/// Adds a path with the ffmpeg in the folder `programs`, or else the usual one. Returns the log.
pub fn add_with(origin: &Origin, programs: Option<&str>, path: &str) -> String {
    let mut add = origin.command(&["add", path]);
    if let Some(programs) = programs {
        add.env("PATH", format!("{programs}:{}", std::env::var("PATH").unwrap()));
    }
    let output = add.output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
    text(&output.stderr)
}

pub fn new_ffmpeg() -> String {
    std::env::var("STRIPECAST_NEW_FFMPEG").expect("it names the folder of a new ffmpeg")
}

/// The cues of the track `id` of `title`, as WebVTT with no header.
async fn cues(origin: &Origin, title: &str, id: &str) -> String {
    let playlist = text(&origin.bytes(&format!("/media/{title}/{id}.m3u8")).await);
    let file = playlist.lines().find(|line| !line.starts_with('#')).unwrap();
    let webvtt = text(&origin.bytes(&format!("/media/{title}/{file}")).await);
    webvtt.split_once("\n\n").unwrap().1.trim_end().to_owned()
}

/// The languages of the streams of one kind that ffprobe finds at `path`.
fn languages(origin: &Origin, path: &str, kind: &str) -> Vec<String> {
    let output = Command::new("ffprobe")
        .args(["-v", "error", "-strict", "experimental", "-of", "json", "-show_streams"])
        .args(["-select_streams", kind, &origin.url(path)])
        .output()
        .unwrap();
    assert!(output.status.success(), "{path}: {}", text(&output.stderr));
    let found: Value = serde_json::from_slice(&output.stdout).unwrap();
    let language = |stream: &Value| stream["tags"]["language"].as_str().unwrap_or("und").to_owned();
    found["streams"].as_array().unwrap().iter().map(language).collect()
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn subtitles_inside_a_file_become_tracks() {
    check_subtitles_inside(None).await;
}

#[tokio::test]
#[ignore = "needs ffmpeg, and ffmpeg 7.1 or later in STRIPECAST_NEW_FFMPEG"]
async fn subtitles_inside_a_file_become_tracks_with_a_new_ffmpeg() {
    check_subtitles_inside(Some(&new_ffmpeg())).await;
}

async fn check_subtitles_inside(programs: Option<&str>) {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    studio.write("words.txt", srt("<i>Grüße</i>, all"));
    let expected = "00:00:04.000 --> 00:00:04.500\n<i>Grüße</i>, all";
    let film = studio.make(
        "film.mkv",
        &format!(
            "{PICTURE} -i words.txt -map 0 -map 1 -map 1 -map 1 -c:s:0 srt -c:s:1 ass -c:s:2 webvtt \
             -metadata:s:s:0 language=ger -metadata:s:s:1 language=ger -metadata:s:s:2 language=fre \
             -metadata:s:s:2 title=<b>\"&{{$x}} -disposition:s:0 forced -disposition:s:1 default"
        ),
    );
    add_with(&origin, programs, &film);
    assert_eq!(origin.json("/api/titles/film").await["warnings"], json!([]));
    for id in ["subtitles-de", "subtitles-de-2", "subtitles-fr"] {
        assert_eq!(cues(&origin, "film", id).await, expected, "{id}");
    }

    for manifest in ["master.m3u8", "manifest.mpd"] {
        assert_eq!(languages(&origin, &format!("/media/film/{manifest}"), "s"), ["de", "de", "fr"]);
    }
    assert_eq!(languages(&origin, "/play/film/master.m3u8", "s"), ["de", "de", "fr"]);
    let written = text(&origin.bytes("/play/film/master.m3u8").await);
    let master = text(&origin.bytes("/media/film/master.m3u8").await);
    let mpd = text(&origin.bytes("/media/film/manifest.mpd").await);
    for (manifest, part) in [
        (&master, r#"NAME="de (forced)",LANGUAGE="de",DEFAULT=NO,AUTOSELECT=YES,FORCED=YES"#),
        (&master, r#"NAME="de",LANGUAGE="de",DEFAULT=YES,AUTOSELECT=YES,FORCED=NO"#),
        (&master, r#"NAME="<b>&{ $x}""#),
        (&written, r#"AUTOSELECT=YES,FORCED=YES,URI="../../media/film/"#),
        (&mpd, r#"value="forced-subtitle""#),
        (&mpd, "<Label>&lt;b&gt;&amp;{ $x}</Label>"),
    ] {
        assert!(manifest.contains(part), "no {part} in {manifest}");
    }

    let mp4 = studio.make("phone.mp4", &format!("{PICTURE} -i words.txt -c:s mov_text"));
    add_with(&origin, programs, &mp4);
    assert_eq!(cues(&origin, "phone", "subtitles").await, expected);
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_cue_stays_with_its_picture_wherever_the_file_starts() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    studio.write("words.txt", format!("0\n00:00:00,500 --> 00:00:03,000\nDark\n\n{}", srt("Now")));
    studio.make("whole.mp4", &format!("{FLASH} -i words.txt -c:s mov_text -g 20"));
    for (name, arguments) in [
        ("late.mkv", "-i whole.mp4 -c:v copy -output_ts_offset 30"),
        ("cut.mp4", "-ss 3 -i whole.mp4 -map 0 -c copy"),
        (
            "primed.mkv",
            "-f lavfi -i sine=d=6 -itsoffset 0.1 -i whole.mp4 -c:v copy -c:a aac -c:s srt",
        ),
    ] {
        origin.run(&["add", "--title", "film", &studio.make(name, arguments)]);
        let track = save_track(&origin, &studio, "32p").await;
        let frames = decode(&track, "-vf scale=1:1,format=gray -f rawvideo");
        let flash = frames.iter().position(|&value| value > 180).unwrap() as f64 / 20.0;

        let cues = cues(&origin, "film", "subtitles").await;
        let (_, last) = cues.rsplit_once("\n\n").unwrap_or(("", &cues));
        let start: f64 = last["00:00:".len()..][..6].parse().unwrap();
        assert!((start - flash).abs() < 0.03, "{name}: the flash is at {flash}, but {cues}");
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn each_film_in_a_folder_gets_the_subtitle_files_that_have_its_name() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    let film = studio.make("film.mp4", PICTURE);
    studio.write("film.part2.mp4", std::fs::read(&film).unwrap());
    let utf_16 = Vec::from_iter(srt("Olá").encode_utf16().flat_map(u16::to_be_bytes));
    studio.write("Film.pt-BR.forced.SRT", utf_16);
    studio.write("film.en.vtt", "WEBVTT\n\n00:04.000 --> 00:04.500\n<img onerror=x> --> y");
    studio.write("film.part2.srt", srt("Two"));
    studio.write("film.de.srt", "\nDear diary");
    studio.write("film.fr.srt", srt("Oui") + "\n2\n00:09:00,000 --> 00:09:01,000\nTard\n");
    studio.write("other.srt", srt("Lost"));

    let log = add_with(&origin, None, &studio.path(""));
    for part in [
        "other.srt was left out: no video has its name",
        "left out: film.de.srt, because it has no cue that can be read",
        "(line 2: ",
        "film.fr.srt: left out 1 of its cues, after the film's end",
    ] {
        assert!(log.contains(part), "no {part} in {log}");
    }
    assert!(!log.contains("no manifest names"), "{log}");
    assert_eq!(languages(&origin, "/media/film/manifest.mpd", "s"), ["en", "fr", "pt-br"]);
    assert!(cues(&origin, "film", "subtitles-pt-br").await.ends_with("\nOlá"));
    let english = cues(&origin, "film", "subtitles-en").await;
    assert!(english.ends_with("\n&lt;img onerror=x&gt; --&gt; y"), "{english}");
    assert!(cues(&origin, "film.part2", "subtitles").await.ends_with("\nTwo"));

    assert!(!add_with(&origin, None, &film).contains("packaging"));
    studio.write("film.de.srt", srt("Ja"));
    add_with(&origin, None, &film);
    assert!(cues(&origin, "film", "subtitles-de").await.ends_with("\nJa"));
}

#[test]
#[ignore = "needs ffmpeg"]
fn subtitles_that_are_pictures_are_named_in_a_warning() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    studio.write("words.txt", srt("Hello"));
    let file = studio.make("film.mkv", &format!("{PICTURE} -i words.txt -c:s srt"));
    // ffmpeg cannot draw text subtitles as pictures, so the stream is only relabelled.
    let mut bytes = std::fs::read(&file).unwrap();
    let codec = bytes.windows(11).position(|name| name == b"S_TEXT/UTF8").unwrap();
    bytes[codec..codec + 11].copy_from_slice(b"S_HDMV/PGS\0");
    studio.write("film.mkv", bytes);

    let warnings = origin.run(&["add", &file])["titles"][0]["warnings"].to_string();
    let expected =
        "left out: subtitle stream 1 (hdmv_pgs_subtitle), because it is made of pictures";
    assert!(warnings.contains(expected), "{warnings}");
}

#[test]
#[ignore = "needs ffmpeg"]
fn every_audio_language_keeps_its_own_sound() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    let film = studio.make(
        "film.mkv",
        &format!(
            "{PICTURE} {SOUND} -f lavfi -i sine=880:d=5 -f lavfi -i sine=220:d=5 -map 0 -map 1 \
             -map 2 -map 3 -c:a:0 aac -c:a:1 ac3 -c:a:2 flac -metadata:s:a:0 language=eng \
             -metadata:s:a:1 language=jpn -metadata:s:a:2 language=yue"
        ),
    );
    origin.run(&["add", &film]);

    for path in ["/media/film/master.m3u8", "/media/film/manifest.mpd", "/play/film/master.m3u8"] {
        let found = languages(&origin, path, "a");
        assert_eq!(found.len(), 3, "{path}");
        for (language, hertz) in [("en", 440), ("ja", 880), ("yue", 220)] {
            let index = found.iter().position(|it| it == language);
            let index = index.unwrap_or_else(|| panic!("{path} has {found:?}"));
            let samples = decode(&origin.url(path), &format!("-map 0:a:{index} -ss 1 -t 1 -f u8"));
            let waves = samples.windows(2).filter(|pair| pair[0] < 128 && pair[1] >= 128).count();
            assert!(waves.abs_diff(hertz) < 10, "{path}, {language}: {waves} Hz");
        }
    }
}
