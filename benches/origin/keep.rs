//! A day of a live stream with `--keep 2h`, pushed as fast as the origin takes it.

use std::time::{Duration, Instant};

use reqwest::Method;

use crate::common::Origin;
use crate::common::clip::noise;
use crate::median;
use crate::process::{MIB, memory, on_its_own_core};

const SEGMENTS_PER_HOUR: usize = 1800;
const WINDOW: usize = 3;

/// The time for the encoder's last files to expire, and for the sweeper to free their pieces.
const PAUSE: Duration = Duration::from_secs(45);

pub async fn day() {
    let origin = on_its_own_core(|| Origin::start(&["--grace", "1", "-k", "1", "-r", "1"]));
    origin.change(Method::PATCH, "/api/titles/live", r#"{"keep": "2h"}"#).await;
    println!(
        "| hours | segments listed | ms to write the playlist | memory, MiB | pieces, MiB | catalog, MiB |\n|--:|--:|--:|--:|--:|--:|"
    );

    let mut pushed = 0;
    for hours in [3, 12, 24] {
        let mut times = Vec::new();
        let mut listed = 0;
        for number in pushed..hours * SEGMENTS_PER_HOUR {
            push(&origin, number).await;
            if number + 50 >= hours * SEGMENTS_PER_HOUR {
                let started = Instant::now();
                let playlist = origin.bytes("/play/live/index/index.m3u8").await;
                times.push(started.elapsed().as_secs_f64() * 1e3);
                listed = String::from_utf8(playlist).unwrap().matches("#EXTINF").count();
            }
        }
        pushed = hours * SEGMENTS_PER_HOUR;

        tokio::time::sleep(PAUSE).await;
        println!(
            "| {hours} | {listed} | {:.1} | {:.0} | {:.1} | {:.1} |",
            median(times),
            memory(origin.server.child.id()) / MIB,
            mebibytes_in(&origin, "pieces"),
            mebibytes_in(&origin, "catalog") + mebibytes_in(&origin, "log")
        );
    }
}

async fn push(origin: &Origin, number: usize) {
    let first = (number + 1).saturating_sub(WINDOW);
    let mut playlist = format!("#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-MEDIA-SEQUENCE:{first}\n");
    playlist.extend((first..=number).map(|listed| format!("#EXTINF:2,\n{listed}.ts\n")));

    let segment = (format!("{number}.ts"), noise(4096, number as u64));
    for (name, body) in [segment, ("index.m3u8".into(), playlist.into())] {
        let response = origin.change(Method::PUT, &format!("/media/live/{name}"), body).await;
        assert!(response.status().is_success());
    }
}

/// The size of one backend's `folder`.
fn mebibytes_in(origin: &Origin, folder: &str) -> f64 {
    let entries = walkdir::WalkDir::new(origin.backend(0).join(folder)).into_iter().flatten();
    let files = entries.filter_map(|entry| entry.metadata().ok()).filter(|it| it.is_file());
    files.map(|file| file.len() as f64 / MIB).sum()
}
