//! Videos that are uploaded to an origin, and packaged there by the real ffmpeg.

use std::io::Write;
use std::net::TcpListener;
use std::process::Command;

use reqwest::Method;
use serde_json::{Value, json};
use tar::{EntryType, Header};

use crate::common::clip::Clip;
use crate::common::*;
use crate::upload_jobs::{announce, last_line, scratch_folders, uploads};
use crate::video::{PICTURE, SOUND, Studio};

const SUBTITLES: &[u8] = b"1\n00:00:01,000 --> 00:00:02,000\nGuten Tag\n";

fn film(studio: &Studio) -> Vec<u8> {
    std::fs::read(studio.make("film.mp4", &format!("{PICTURE} {SOUND} -g 10"))).unwrap()
}

/// Uploads `body` to `/api/titles/{path}`, and returns the reply's last line.
async fn upload(origin: &Origin, path: &str, content_type: &str, body: Vec<u8>) -> Value {
    let request = origin.request(Method::PUT, &format!("/api/titles/{path}")).bearer_auth(TOKEN);
    let request = request.header("content-type", content_type).timeout(10 * PATIENCE);
    last_line(request.body(body).send().await.unwrap()).await
}

/// Uploads `body` over the title `clip`, checks that this fails cleanly, and returns the error.
async fn failure(origin: &Origin, content_type: &str, body: Vec<u8>) -> String {
    let before = origin.json("/api/titles/clip").await;
    let line = upload(origin, "clip/video?private=true", content_type, body).await;
    let error = line["error"].as_str().unwrap_or_else(|| panic!("{line}")).to_owned();

    assert!(!error.contains(std::env::temp_dir().to_str().unwrap()), "{error}");
    assert_eq!(origin.json("/api/titles/clip").await, before);
    assert_eq!(uploads(origin).await[0]["error"], error);
    assert!(scratch_folders(origin).is_empty());
    error
}

/// A tar archive whose names are not checked. A link's content is its target.
fn archive(entries: &[(&str, EntryType, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for &(name, kind, content) in entries {
        let mut header = Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_entry_type(kind);
        let data = if kind.is_file() { content } else { &[] };
        if !kind.is_file() {
            header.set_link_name_literal(content).unwrap();
        }
        header.set_size(data.len() as u64);
        header.set_cksum();
        builder.append(&header, data).unwrap();
    }
    builder.into_inner().unwrap()
}

/// `movie`, whose `moov` box is its last, with its media said to be in the file `target`.
fn with_external_reference(movie: &[u8], target: &str) -> Vec<u8> {
    // A Macintosh alias record: fixed fields, the levels to go up and down, and the absolute path.
    let mut alias = vec![0; 150];
    alias[130..134].copy_from_slice(&[0, 1, 0, 1]);
    let mut path = target.replace('/', ":").into_bytes();
    path.resize(path.len().next_multiple_of(2), 0);
    alias.extend(
        [&[0, 2][..], &(path.len() as u16).to_be_bytes(), &path, &[255, 255, 0, 0]].concat(),
    );
    let entry = [&(alias.len() as u32 + 12).to_be_bytes()[..], b"alis\0\0\0\0", &alias].concat();

    let mut movie = movie.to_vec();
    let find = |movie: &[u8], name: &str| {
        movie.windows(4).rposition(|window| window == name.as_bytes()).unwrap() - 4
    };
    for name in ["moov", "trak", "mdia", "minf", "dinf", "dref"] {
        let start = find(&movie, name);
        let size = u32::from_be_bytes(movie[start..start + 4].try_into().unwrap());
        movie[start..start + 4].copy_from_slice(&(size + entry.len() as u32 - 12).to_be_bytes());
    }
    let old_entry = find(&movie, "dref") + 16;
    movie.splice(old_entry..old_entry + 12, entry);
    movie
}

#[tokio::test]
#[ignore = "needs ffmpeg and curl"]
async fn curl_publishes_a_film_through_a_standby() {
    let studio = Studio::new();
    film(&studio);
    let [_writer, standby] = group::start("30s", PLAIN);
    let output = Command::new("curl")
        .args(["-sS", "--noproxy", "*", "-T", &studio.path("film.mp4"), "-H"])
        .arg(format!("Authorization: Bearer {TOKEN}"))
        .arg(standby.url("/api/titles/film/video?ladder=72,36"))
        .output();
    let reply = text(&output.unwrap().stdout);
    let line: Value = serde_json::from_str(reply.lines().last().unwrap()).unwrap();

    let title = &line["result"];
    assert!((title["duration"].as_f64().expect(&reply) - 5.0).abs() < 0.2, "{title}");
    assert_eq!([&title["poster"], &title["thumbnails"]], ["poster.jpg", "thumbnails.vtt"]);
    assert!(title["tracks"].to_string().contains("36p"), "{title}");
    packets(&standby.url("/media/film/master.m3u8"));
    assert!(scratch_folders(&standby).is_empty());
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn an_archive_with_subtitles_goes_over_http2_and_is_never_open() {
    let film = film(&Studio::new());
    let body = archive(&[
        ("My Film.mp4", EntryType::Regular, &film),
        ("My Film.de.srt", EntryType::Regular, SUBTITLES),
        ("My Film.fr.srt", EntryType::Regular, b"no cues"),
    ]);
    let origin = Origin::start_with_tls(PLAIN);
    let probe = async {
        loop {
            let response = origin.get("/media/film/master.m3u8").await;
            assert_eq!(response.status(), 404);
            assert_eq!(response.version(), reqwest::Version::HTTP_2);
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
    };
    let line = tokio::select! {
        line = upload(&origin, "film/video?private=true", "application/x-tar", body) => line,
        () = probe => unreachable!(),
    };
    assert_eq!(line["result"]["private"], true, "{line}");
    assert!(line["result"]["warnings"].to_string().contains("My Film.fr.srt"), "{line}");

    let playlist = origin.change(Method::GET, "/media/film/master.m3u8", "").await;
    let playlist = playlist.text().await.unwrap();
    assert!(playlist.contains("TYPE=SUBTITLES") && playlist.contains("\"de\""), "{playlist}");
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn packaging_goes_on_when_the_client_leaves_with_its_last_byte() {
    let film = film(&Studio::new());
    let origin = Origin::start(PLAIN);
    let (_, mut stream) = announce(&origin, "film/video", film.len() as u64);
    stream.write_all(&film).unwrap();
    drop(stream);

    eventually("it has ended", async || origin.metric("video_uploads_total").await == 1.0).await;
    assert_eq!(origin.json("/api/titles/film").await["private"], false);
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn an_upload_cannot_make_ffmpeg_open_another_file_or_a_url() {
    let studio = Studio::new();
    let segment = studio.make("secret.ts", PICTURE);
    let movie = studio.make("secret.mov", PICTURE);
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    server.set_nonblocking(true).unwrap();
    let url = format!("http://{}/secret.ts", server.local_addr().unwrap());
    let origin = Origin::start(&[&Clip::new(2, 100).path]);

    for target in [&segment, &format!("file://{segment}"), &url] {
        let playlist =
            format!("#EXTM3U\n#EXT-X-TARGETDURATION:5\n#EXTINF:5,\n{target}\n#EXT-X-ENDLIST\n");
        let list = format!("ffconcat version 1.0\nfile '{target}'\n");
        let mpd = format!(
            r#"<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static" mediaPresentationDuration="PT5S"
            profiles="urn:mpeg:dash:profile:isoff-on-demand:2011"><Period><AdaptationSet
            mimeType="video/mp2t"><Representation id="v" bandwidth="1"><BaseURL>{target}</BaseURL>
            </Representation></AdaptationSet></Period></MPD>"#
        );
        for body in [playlist, list, mpd] {
            let error = failure(&origin, "video/mp4", body.into()).await;
            assert!(error.contains("not a whole video"), "{error}");
        }
    }

    // This reference is one that ffmpeg follows if it is allowed to.
    let bytes = std::fs::read(&movie).unwrap();
    let reference = studio.write("reference.mov", with_external_reference(&bytes, &movie));
    studio.make("followed.mp4", &format!("-enable_drefs 1 -use_absolute_path 1 -i {reference}"));
    packets(&studio.path("followed.mp4"));
    for target in [&movie, &url] {
        failure(&origin, "video/mp4", with_external_reference(&bytes, target)).await;
    }
    assert_eq!(server.accept().unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn an_archive_gives_only_one_video_and_its_subtitles() {
    use EntryType::{Fifo, Link, Regular, Symlink};
    let studio = Studio::new();
    let film = film(&studio);
    let (video, subtitles) = (studio.path("film.mp4"), studio.write("secret.srt", SUBTITLES));
    let outside = studio.path("outside.mp4");
    let origin = Origin::start(&[&Clip::new(2, 100).path]);

    for (body, cause) in [
        (archive(&[("a.mp4", Symlink, video.as_bytes())]), "link to no file"),
        (archive(&[("a.mp4", Link, video.as_bytes())]), "link to no file"),
        (archive(&[("a.mp4", Regular, &film), ("a.srt", Symlink, subtitles.as_bytes())]), "link"),
        (archive(&[("../a.mp4", Regular, &film)]), "leads outside"),
        (archive(&[("a.mp4", Fifo, b"")]), "not a plain file"),
        (archive(&[("a.mp4", Regular, &film), ("b.mp4", Regular, &film)]), "has 2 files"),
        (archive(&[("a.srt", Regular, SUBTITLES)]), "has 0 files"),
        (film.clone(), "not a whole, plain tar"),
    ] {
        let error = failure(&origin, "application/x-tar", body).await;
        assert!(error.contains(cause), "{error}");
    }

    let absolute = archive(&[(&outside, Regular, &film)]);
    let line = upload(&origin, "clip/video", "application/x-tar", absolute).await;
    assert!(line["error"].is_string() && !std::fs::exists(outside).unwrap(), "{line}");
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn a_video_that_is_too_long_or_too_large_is_refused() {
    let studio = Studio::new();
    let origin = Origin::start(&[&Clip::new(2, 100).path]);
    for (arguments, cause) in [
        ("-f lavfi -i color=s=32x32:r=1/1000:d=50000", "12 hours"),
        ("-f lavfi -i color=s=1000x1000:r=1:d=1 -vf setsar=50", "too large"),
        ("-f lavfi -i color=s=8200x4400:r=1:d=1 -preset ultrafast", "35389440"),
    ] {
        let body = std::fs::read(studio.make("film.mkv", arguments)).unwrap();
        let error = failure(&origin, "video/mp4", body).await;
        assert!(error.contains(cause), "{error}");
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn viewers_see_no_error_or_stall_while_a_film_is_packaged() {
    // Ten minutes at three sizes keep every core busy for far longer than the viewers watch.
    let studio = Studio::new();
    studio.make("second.mp4", "-f lavfi -i testsrc2=s=1280x720:r=30:d=1 -preset ultrafast -crf 45");
    let film = studio.make("film.mp4", "-stream_loop 599 -i second.mp4 -c copy");
    let origin = Origin::start(&[DEMO]);

    let path = "/api/titles/film/video?ladder=720,540,360";
    origin.change(Method::PUT, path, std::fs::read(film).unwrap()).await;
    let progress = async || uploads(&origin).await[0]["progress"].clone();
    eventually("ffmpeg encodes", async || progress().await["step"] == "packaging").await;

    let run = origin.run(&["load", "demo", "--viewers", "30", "--duration", "10"]);
    assert_eq!([&run["errors"], &run["stalls"], &run["wrong_bodies"]], [0, 0, 0], "{run}");
    assert!(run["requests"].as_u64().unwrap() > 100, "{run}");
    let upload = &uploads(&origin).await[0];
    assert_eq!(
        [&upload["progress"]["step"], &upload["error"]],
        [&json!("packaging"), &Value::Null]
    );

    assert_eq!(origin.change(Method::DELETE, "/api/titles/film/video", "").await.status(), 204);
    assert!(scratch_folders(&origin).is_empty());
}
