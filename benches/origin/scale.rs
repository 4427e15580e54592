//! Start-up time, memory and a cold title's first byte, as the library grows.

use std::time::{Duration, Instant};

use reqwest::Method;

use crate::common::clip::{noise, playlist};
use crate::common::{Origin, PLAIN};
use crate::median;
use crate::process::{MIB, cpu_seconds, memory, on_its_own_core};

const SEGMENTS_PER_TITLE: usize = 5000;

/// The segments share this many contents, and r is 0. That spares the disk ten million files, and
/// an index is as large as with any other segments.
const DISTINCT_SEGMENTS: usize = 4;

/// How many titles' first bytes are timed.
const SAMPLES: usize = 19;

pub async fn start_and_first_byte() {
    let mut origin = Origin::start(&["-r", "0"]);
    let archive = bytes::Bytes::from(archive());
    let mut titles = 0;
    println!(
        "| segments | ready, ms | idle memory, MiB | first byte, ms: cold | warm | after every title is viewed, MiB |\n|--:|--:|--:|--:|--:|--:|"
    );
    for goal in [20, 2000] {
        for title in titles..goal {
            let path = format!("/api/titles/t{title}");
            assert_eq!(origin.change(Method::PUT, &path, archive.clone()).await.status(), 201);
        }
        titles = goal;
        // A writer that has been quiet for this long has written a snapshot.
        tokio::time::sleep(Duration::from_secs(13)).await;

        let ready = median((0..9).map(|_| restart(&mut origin)));
        let pid = origin.server.child.id();
        wait_until_idle(pid).await;
        let idle = memory(pid) / MIB;

        // The two segments have different contents, so neither is in the cache.
        let (mut cold, mut warm) = (Vec::new(), Vec::new());
        for title in 1..=SAMPLES {
            cold.push(time_to_get(&origin, title, 0).await);
            warm.push(time_to_get(&origin, title, 2).await);
        }
        for title in 0..titles {
            time_to_get(&origin, title, 0).await;
        }
        println!(
            "| {} | {ready:.1} | {idle:.0} | {:.1} | {:.1} | {:.0} |",
            titles * SEGMENTS_PER_TITLE,
            median(cold),
            median(warm),
            memory(pid) / MIB
        );
    }
}

/// Returns the milliseconds from the start of the process until it says that it is ready.
fn restart(origin: &mut Origin) -> f64 {
    origin.server.kill();
    on_its_own_core(|| {
        let started = Instant::now();
        origin.restart(PLAIN);
        started.elapsed().as_secs_f64() * 1e3
    })
}

/// Waits for the end of the scan that follows a start, which reads every index once.
async fn wait_until_idle(pid: u32) {
    loop {
        let before = cpu_seconds(pid);
        tokio::time::sleep(Duration::from_secs(12)).await;
        if cpu_seconds(pid) - before < 0.1 {
            return;
        }
    }
}

async fn time_to_get(origin: &Origin, title: usize, segment: usize) -> f64 {
    let started = Instant::now();
    origin.bytes(&format!("/media/t{title}/{segment}.ts")).await;
    started.elapsed().as_secs_f64() * 1e3
}

fn archive() -> Vec<u8> {
    let segment = |index| (format!("{index}.ts"), noise(64, (index % DISTINCT_SEGMENTS) as u64));
    let manifest = ("index.m3u8".into(), playlist(0..SEGMENTS_PER_TITLE, true).into());

    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in (0..SEGMENTS_PER_TITLE).map(segment).chain([manifest]) {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    archive.into_inner().unwrap()
}
