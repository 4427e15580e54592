//! A packaged video file has a poster and thumbnails, and HDR becomes SDR.

use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use crate::common::*;
use crate::video::{PICTURE, SOUND, Studio, turn_sideways};
use crate::video_fidelity::{decode, first_stream, save_track};
use crate::video_subtitles::{add_with, new_ffmpeg};

/// The colour at one place in the first frame of `file`.
fn pixel(file: &str, x: u32, y: u32) -> Vec<u8> {
    decode(file, &format!("-frames 1 -vf format=rgb24,crop=1:1:{x}:{y} -f rawvideo"))
}

fn is_near(found: &[u8], expected: [u8; 3], tolerance: u8) -> bool {
    found.len() == 3 && found.iter().zip(expected).all(|(a, b)| a.abs_diff(b) <= tolerance)
}

/// Saves a file of the title `film`, and returns its path.
async fn save(origin: &Origin, studio: &Studio, path: &str) -> String {
    studio.write(&path.replace('/', "-"), origin.bytes(&format!("/media/film/{path}")).await)
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn the_poster_and_the_thumbnails_show_the_film() {
    check_pictures(None).await;
}

#[tokio::test]
#[ignore = "needs ffmpeg, and ffmpeg 7.1 or later in STRIPECAST_NEW_FFMPEG"]
async fn the_poster_and_the_thumbnails_show_the_film_with_a_new_ffmpeg() {
    check_pictures(Some(&new_ffmpeg())).await;
}

async fn check_pictures(programs: Option<&str>) {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));

    // Upright, and black for its first 3 s.
    let black = "drawbox=c=black:t=fill:enable='lt(t,3)'";
    let film = studio.make("film.mov", &format!("{PICTURE} -vf {black}"));
    turn_sideways(&film);
    add_with(&origin, programs, &film);
    let poster = save(&origin, &studio, "poster.jpg").await;
    let stream = first_stream(&poster);
    assert_eq!([&stream["width"], &stream["height"]], [72, 128]);
    assert!(decode(&poster, "-vf scale=1:1,format=gray -f rawvideo")[0] > 60);

    // A single frame, whose colour must survive the change from BT.709 to JPEG's matrix.
    let source = "-f lavfi -i color=0xd03060:s=64x36:r=5:d=0.2,format=rgb24 -c:v png";
    add_with(&origin, programs, &studio.make("film.mkv", source));
    let colour = pixel(&save(&origin, &studio, "poster.jpg").await, 9, 9);
    assert!(is_near(&colour, [0xd0, 0x30, 0x60], 6), "{colour:02x?}");
    assert_eq!(origin.json("/api/titles/film").await["warnings"], json!([]));

    // Half an hour, whose brightness tells the time.
    let clock = "color=s=32x18:r=1:d=1799,geq=lum='16+4*mod(T,50)':cb=128:cr=128";
    add_with(&origin, programs, &studio.make("film.mp4", &format!("-f lavfi -i {clock} -g 2")));
    let thumbnails = text(&origin.bytes("/media/film/thumbnails.vtt").await);
    let cues = Vec::from_iter(thumbnails.lines().filter_map(|line| line.split_once("#xywh=")));
    assert_eq!(cues.len(), 360);
    for index in [0, 1, 17, 104, 359] {
        let (sheet, place) = cues[index];
        let place = Vec::from_iter(place.split(',').map(|number| number.parse::<u32>().unwrap()));
        let grey = pixel(&save(&origin, &studio, sheet).await, place[0] + 16, place[1] + 9)[1];
        let shown_second = f64::from(grey) * 219.0 / 255.0 / 4.0;
        let middle = (index * 5 % 50) as f64 + 2.0;
        assert!((shown_second - middle).abs() < 2.5, "thumbnail {index} shows {shown_second} s");
    }
    for (path, kind) in
        [("poster.jpg", "image/jpeg"), ("thumbnails.vtt", "text/vtt; charset=utf-8")]
    {
        let reply = origin.get(&format!("/media/film/{path}")).await;
        assert_eq!(reply.headers()["content-type"], kind);
    }

    add_with(&origin, programs, &studio.make("film.m4a", SOUND));
    for path in ["poster.jpg", "thumbnails.vtt"] {
        assert_eq!(origin.get(&format!("/media/film/{path}")).await.status(), 404);
    }
}

/// Makes a film of four bars in HDR: a dark grey of 20 nits, white paper of 203 nits, a highlight of
/// 1,000 nits, and BT.709's pure red.
fn hdr_film(studio: &Studio, transfer: &str) -> String {
    // Each is 10-bit Y, Cb and Cr in BT.2020.
    let bars = match transfer {
        "smpte2084" => [[377, 512, 512], [573, 512, 512], [723, 512, 512], [392, 438, 608]],
        _ => [[353, 512, 512], [721, 512, 512], [940, 512, 512], [392, 395, 715]],
    };
    let mut frame = Vec::new();
    for levels in [0, 1, 2].map(|plane| bars.map(|bar| bar[plane])) {
        let row = (0..128).flat_map(|x| u16::to_le_bytes(levels[x / 32]));
        frame.extend(Vec::from_iter(row).repeat(32));
    }
    studio.write("bars.yuv", frame.repeat(2));
    let input = "-f rawvideo -pix_fmt yuv444p10le -s 128x32 -r 2 -i bars.yuv";
    let tags = format!("-color_trc {transfer} -color_primaries bt2020 -colorspace bt2020nc");
    studio.make("film.mkv", &format!("{tags} -color_range tv {input} -c:v ffv1"))
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn hdr_is_tone_mapped() {
    check_tone_mapping(None).await;
}

#[tokio::test]
#[ignore = "needs ffmpeg, and ffmpeg 8 or later in STRIPECAST_NEW_FFMPEG"]
async fn hdr_is_tone_mapped_with_a_new_ffmpeg() {
    check_tone_mapping(Some(&new_ffmpeg())).await;
}

async fn check_tone_mapping(programs: Option<&str>) {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    for transfer in ["smpte2084", "arib-std-b67"] {
        add_with(&origin, programs, &hdr_film(&studio, transfer));
        assert_eq!(origin.json("/api/titles/film").await["warnings"], json!([]));
        let track = save_track(&origin, &studio, "32p").await;
        for tag in ["color_space", "color_primaries", "color_transfer"] {
            assert_eq!(first_stream(&track)[tag], "bt709", "{transfer}");
        }

        // With no mapping, PQ's paper would be 148, its highlight 192, and its red a pale brown.
        // The bounds fit both ways of mapping. That of `scale` is the darker.
        let bars = [16, 48, 80, 112].map(|x| pixel(&track, x, 16));
        let [dark, paper, highlight, red] = &bars;
        assert!(is_near(dark, [90; 3], 20), "{transfer}: {bars:?}");
        assert!((152..230).contains(&paper[1]), "{transfer}: {bars:?}");
        assert!(highlight[1] > paper[1] + 15, "{transfer}: {bars:?}");
        assert!(red[0] > 150 && red[1] < 60 && red[2] < 45, "{transfer}: {bars:?}");
    }
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn an_ffmpeg_that_cannot_tone_map_is_named_in_a_warning() {
    let (studio, origin) = (Studio::new(), Origin::start(PLAIN));
    let path = std::env::var("PATH").unwrap();
    let script = format!(
        "#!/bin/sh\ncase \"$*\" in *zscale* | *filter=scale*) echo 'Unknown filter' >&2; exit;; esac\n\
         PATH='{path}' exec ffmpeg \"$@\"\n"
    );
    let wrapper = studio.write("ffmpeg", script);
    std::fs::set_permissions(wrapper, PermissionsExt::from_mode(0o755)).unwrap();

    let log = add_with(&origin, Some(&studio.path("")), &hdr_film(&studio, "smpte2084"));
    assert!(log.contains("this ffmpeg cannot tone-map HDR video"), "{log}");
    let track = save_track(&origin, &studio, "32p").await;
    assert_eq!(first_stream(&track)["color_transfer"], "smpte2084");
}
