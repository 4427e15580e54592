//! Memory and disk under load, with a large file, and over a long stream.

use std::io::Write;
use std::process::Command;
use std::time::{Duration, Instant};

use reqwest::Method;

use crate::common::Origin;
use crate::common::clip::{Clip, noise, playlist};
use crate::process::{MIB, memory, on_its_own_core, peak_during, peak_resident};
use crate::speed::{files, media};

pub async fn under_load() {
    let clip = Clip::new(800, 1 << 20);
    for cache in [0, 64, 512] {
        let origin =
            on_its_own_core(|| Origin::start(&[&clip.path, "--cache", &format!("{cache}MiB")]));
        let target = media(&origin, files(&clip));
        let peak = peak_during(target.pid, || _ = target.load(500, 10)) / MIB;
        println!(
            "500 viewers over 800 MiB with --cache {cache}MiB: at most {peak:.0} MiB, or the cache and {:.0}",
            peak - f64::from(cache)
        );
    }
}

pub async fn large_file() {
    const SEGMENT: usize = 4 << 20;
    let clip = Clip::new(1, 1);
    let mut file = std::fs::File::create(format!("{}/0.ts", clip.path)).unwrap();
    (0..512).for_each(|index| file.write_all(&noise(SEGMENT, index)).unwrap());
    let ranges = format!("#EXTINF:1,\n#EXT-X-BYTERANGE:{SEGMENT}\n0.ts\n")
        .repeat(512)
        .replacen("\n0.ts", "@0\n0.ts", 1);
    clip.write("index.m3u8", format!("#EXTM3U\n#EXT-X-TARGETDURATION:1\n{ranges}#EXT-X-ENDLIST\n"));
    for cache in ["0", "512MiB"] {
        let origin = on_its_own_core(|| Origin::start(&["--cache", cache]));
        let (pid, out) = (origin.server.child.id(), tempfile::tempdir().unwrap());
        let peak = peak_during(pid, || {
            origin.run(&["add", &clip.path]);
            origin.run(&["export", "clip", out.path().to_str().unwrap()]);
        });
        assert!(
            Command::new("cmp")
                .arg(out.path().join("0.ts"))
                .arg(format!("{}/0.ts", clip.path))
                .status()
                .unwrap()
                .success()
        );
        println!(
            "adding and serving 2 GiB with --cache {cache}: {:.0} MiB resident, {:.0} MiB with memory files",
            peak_resident(pid) / MIB,
            peak / MIB
        );
    }
}

/// Flat out, with no DELETE. What is stored is the window and the two graces' worth of segments.
pub async fn sliding_window() {
    let origin = on_its_own_core(|| Origin::start(&["--grace", "2"]));
    let size = |folders: &[&str]| {
        let folders = (0..5)
            .flat_map(|id| folders.iter().map(move |folder| (id, folder)))
            .map(|(id, folder)| origin.backend(id).join(folder));
        let files = folders
            .flat_map(walkdir::WalkDir::new)
            .flatten()
            .filter(|entry| entry.file_type().is_file());
        files.filter_map(|file| Some(file.metadata().ok()?.len() as f64 / MIB)).sum::<f64>()
    };
    println!(
        "| segments | ms a segment and playlist | memory, MiB | after a pause | pieces, MiB | catalog, MiB |\n|--:|--:|--:|--:|--:|--:|"
    );
    let (mut spent, mut most) = (Duration::ZERO, [0.0_f64; 3]);
    for count in 1..=50_000_usize {
        let started = Instant::now();
        for (name, body) in [
            (format!("{}.ts", count - 1), noise(4096, count as u64)),
            ("index.m3u8".into(), playlist(count.saturating_sub(4)..count, false).into()),
        ] {
            assert!(
                origin
                    .change(Method::PUT, &format!("/media/live/{name}"), body)
                    .await
                    .status()
                    .is_success()
            );
        }
        spent += started.elapsed();
        if count % 250 == 0 {
            let now = [
                memory(origin.server.child.id()) / MIB,
                size(&["pieces"]),
                size(&["catalog", "log"]),
            ];
            most = std::array::from_fn(|at| most[at].max(now[at]));
        }
        if count % 10_000 == 0 {
            // The threads of the last burst end, and their allocator pages go.
            tokio::time::sleep(Duration::from_secs(20)).await;
            let rested = memory(origin.server.child.id()) / MIB;
            let [memory, pieces, catalog] = std::mem::take(&mut most);
            println!(
                "| {count} | {:.2} | {memory:.0} | {rested:.0} | {pieces:.1} | {catalog:.1} |",
                std::mem::take(&mut spent).as_secs_f64() / 10.0
            );
        }
    }
}
