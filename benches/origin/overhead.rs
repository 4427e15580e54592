//! How much disk the parity layout takes for each byte of a title.

use std::path::Path;
use std::process::Command;

use crate::common::clip::Clip;
use crate::common::{DEMO, Origin};

/// Scenes that are easy and hard to encode, and the seconds that each lasts. No length is a whole
/// number of rows, so the bit rate changes within rows.
const SCENES: [(&str, usize); 6] = [
    ("testsrc2=s=320x180:r=25", 37),
    ("smptebars=s=320x180:r=25,noise=alls=3:allf=t", 11),
    ("life=s=320x180:r=25:seed=1:mold=10:ratio=0.3", 23),
    ("testsrc2=s=320x180:r=25,noise=alls=20:allf=t", 17),
    ("mandelbrot=s=320x180:r=25:maxiter=200", 29),
    ("testsrc=s=320x180:r=25,scroll=h=0.01", 44),
];

/// How many times the scenes are played, which gives 161 segments.
const REPEATS: usize = 2;

pub async fn on_disk() {
    let folder = tempfile::tempdir().unwrap();
    let clip = Clip::new(64, 1 << 20);
    let mut titles = vec![
        ("equal segments", clip.path.clone()),
        ("the demo", DEMO.to_owned()),
        ("changing scenes, constant quality", encode(&folder.path().join("quality"), "-crf 23")),
        (
            "changing scenes, capped bit rate",
            encode(&folder.path().join("capped"), "-b:v 400k -maxrate 440k -bufsize 800k"),
        ),
    ];
    if let Ok(path) = std::env::var("STRIPECAST_BENCH_TITLE") {
        titles.push(("the title in STRIPECAST_BENCH_TITLE", path));
    }

    println!("| title | MB | on disk at 4+2 | at 8+2 |\n|---|--:|--:|--:|");
    for (name, path) in titles {
        let (mut bytes, mut ratios) = (0.0, Vec::new());
        for k in ["4", "8"] {
            let origin = Origin::start(&[&path, "--layout", "parity", "-k", k, "-r", "2"]);
            bytes = origin.json("/api/backends").await["library"]["bytes"].as_f64().unwrap();
            ratios.push(format!("{:.3}", size(origin.data.path()) / bytes));
        }
        println!("| {name} | {:.1} | {} |", bytes / 1e6, ratios.join(" | "));
    }
}

/// Packages [`SCENES`] as HLS in a new `folder`, in segments of two seconds, and returns its path.
fn encode(folder: &Path, rate_control: &str) -> String {
    let mut graph = String::new();
    let mut labels = String::new();
    for (number, (scene, seconds)) in SCENES.iter().cycle().take(REPEATS * SCENES.len()).enumerate()
    {
        // Without a change of colour, a repeated scene could give equal segments, which are stored once.
        graph +=
            &format!("{scene},trim=duration={seconds},format=yuv420p,hue=h={number}[s{number}];");
        labels += &format!("[s{number}]");
    }
    graph += &format!("{labels}concat=n={}", REPEATS * SCENES.len());

    std::fs::create_dir(folder).unwrap();
    let mut ffmpeg = Command::new("ffmpeg");
    ffmpeg.args(["-nostdin", "-v", "error", "-filter_complex", &graph]);
    ffmpeg.args("-c:v libx264 -preset superfast -g 50 -sc_threshold 0".split(' '));
    ffmpeg.args(rate_control.split(' '));
    ffmpeg.args("-f hls -hls_time 2 -hls_list_size 0 -hls_segment_type fmp4".split(' '));
    let status = ffmpeg.arg(folder.join("index.m3u8")).status();
    assert!(status.expect("ffmpeg is installed").success());
    folder.to_str().unwrap().into()
}

/// The bytes of all the files under a folder.
fn size(folder: &Path) -> f64 {
    let entries = walkdir::WalkDir::new(folder).into_iter().flatten();
    let files = entries.filter(|entry| entry.file_type().is_file());
    files.map(|file| file.metadata().unwrap().len() as f64).sum()
}
