//! What the parity layout costs in CPU, and what a viewer gets from it with two stripes down.

use reqwest::Method;

use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::proxy::Mode;
use crate::common::{Origin, client, eventually};
use crate::process::{MIB, cpu_seconds, on_its_own_core};
use crate::speed::{CONNECTIONS, files, media, one_viewer};
use crate::wrk::Target;
use crate::{median, medians};

pub const PARITY: [&str; 6] = ["--layout", "parity", "-k", "4", "-r", "2"];
const CONSECUTIVE: [&str; 6] = ["--layout", "consecutive", "-k", "4", "-r", "2"];

const SEGMENTS: usize = 120;
const SECONDS: usize = 2;
const TWO_STRIPES: [usize; 2] = [0, 1];

/// CPU time is counted in hundredths of a second, so one sample takes several passes over the title.
const PASSES: usize = 5;

pub async fn beside_consecutive() {
    let clip = Clip::new(SEGMENTS, 1 << 20);
    let [parity, consecutive] = [PARITY, CONSECUTIVE].map(|shape| {
        let cluster = Cluster::new(6);
        drop(cluster.origin(&[&shape[..], &[&clip.path]].concat()));
        cluster
    });
    cpu_when_well(&clip, &parity, &consecutive).await;
    cpu_with_two_stripes_down(&clip, &parity).await;
    one_viewer_over_capped_backends(&clip, &parity).await;
}

async fn cpu_when_well(clip: &Clip, parity: &Cluster, consecutive: &Cluster) {
    println!("| all well | CPU µs a request | on consecutive | ratio |\n|---|--:|--:|--:|");
    for (work, cache) in [("hot 1 MiB segments", "512MiB"), ("through nodes, cache off", "0")] {
        let origins = [reader(parity, cache, &[]).await, reader(consecutive, cache, &[]).await];
        let [ours, theirs] = origins.each_ref().map(|origin| media(origin, files(clip)));
        let [[_, ours], [_, theirs]] = alternate(&ours, &theirs);
        println!("| {work} | {ours:.1} | {theirs:.1} | {:.3} |", ours / theirs);
    }
}

async fn cpu_with_two_stripes_down(clip: &Clip, cluster: &Cluster) {
    println!("\n| two stripes down | CPU µs a MiB | all well | ratio |\n|---|--:|--:|--:|");
    let print = |work: &str, down: f64, well: f64| {
        println!("| {work} | {down:.0} | {well:.0} | {:.2} |", down / well);
    };

    let origins =
        [reader(cluster, "512MiB", &TWO_STRIPES).await, reader(cluster, "512MiB", &[]).await];
    let mut samples = [Vec::new(), Vec::new()];
    for _ in 0..5 {
        for (origin, samples) in origins.iter().zip(&mut samples) {
            samples.push(cpu_of_cold_passes(origin, clip).await);
        }
    }
    let [down, well] = samples.map(median);
    print("a player's cold pass, cache on", down, well);
    drop(origins);

    let origins = [reader(cluster, "0", &TWO_STRIPES).await, reader(cluster, "0", &[]).await];
    for (work, offset) in [("windows that start a row", 0), ("windows across two rows", 2)] {
        let [down, well] = origins.each_ref().map(|origin| windows(origin, offset));
        let [[_, down], [_, well]] = alternate(&down, &well);
        print(&format!("{work}, cache off"), down / 4.0, well / 4.0);
    }

    // Requests for one row that are in flight together could share their reads, so keep them apart.
    let scattered = Vec::from_iter((0..SEGMENTS).map(|at| format!("/{}.ts", at * 49 % SEGMENTS)));
    let [down, well] = origins.each_ref().map(|origin| media(origin, scattered.clone()));
    let [[_, down], [_, well]] = medians([&|| down.load(4, SECONDS), &|| well.load(4, SECONDS)]);
    print("single segments, cache off", down, well);
}

/// Six nodes behind lines of 10 MB a second. The speed of one is measured on its own segments.
async fn one_viewer_over_capped_backends(clip: &Clip, cluster: &Cluster) {
    println!("\n| one viewer | MB/s | one backend's | ratio |\n|---|--:|--:|--:|");
    let start = |cache, down| {
        cluster.set(&[0, 1, 2, 3, 4, 5], Mode::Capped);
        let origin = on_its_own_core(|| cluster.origin(&["--read-only", "--cache", cache]));
        cluster.set(down, Mode::Dead);
        origin
    };
    let first_stripe = files(clip).into_iter().step_by(4).collect();
    let one_backend = one_viewer(&media(&start("0", &[]), first_stripe)).await;

    for (label, down) in [("all well", &[][..]), ("two stripes down", &TWO_STRIPES)] {
        let mut speeds = Vec::new();
        for _ in 0..3 {
            speeds.push(one_viewer(&media(&start("512MiB", down), files(clip))).await);
        }
        let speed = median(speeds);
        println!("| {label} | {speed:.1} | {one_backend:.1} | {:.2} |", speed / one_backend);
    }
}

/// An origin that reaches the nodes without their proxies, and to which some of them are `down`.
async fn reader(cluster: &Cluster, cache: &str, down: &[usize]) -> Origin {
    let backends = cluster.nodes.iter().flat_map(|(node, _)| ["--backend", &node.url]);
    let args = Vec::from_iter(backends.chain(["--read-only", "--allow-faults", "--cache", cache]));
    let origin = on_its_own_core(|| Origin::start(&args));
    origin.heal().await;
    origin.take_down(down).await;
    eventually("they are known to be down", async || {
        let states = origin.of_backends("state").await;
        down.iter().all(|&id| states[id] == "down")
    })
    .await;
    origin
}

/// Warms both up, and then loads them in turn. Returns the medians of [`Target::load`].
fn alternate(first: &Target, second: &Target) -> [[f64; 2]; 2] {
    first.load(CONNECTIONS, 1);
    second.load(CONNECTIONS, 1);
    medians([&|| first.load(CONNECTIONS, SECONDS), &|| second.load(CONNECTIONS, SECONDS)])
}

/// Windows of four segments, each of which starts this far into a row.
fn windows(origin: &Origin, offset: usize) -> Target {
    let firsts = (offset..=SEGMENTS - 4).step_by(4);
    let paths = firsts.map(|first| format!("/window/clip/index?segments={first}-{}", first + 3));
    Target { paths: paths.collect(), ..media(origin, Vec::new()) }
}

/// The CPU microseconds for each MiB while one player fetches the title in order, with nothing cached.
async fn cpu_of_cold_passes(origin: &Origin, clip: &Clip) -> f64 {
    let (client, target) = (client(), media(origin, files(clip)));
    let (before, mut bytes) = (cpu_seconds(target.pid), 0);
    for _ in 0..PASSES {
        assert_eq!(origin.change(Method::DELETE, "/api/cache", "").await.status(), 204);
        for path in &target.paths {
            let response = client.get(origin.url(path)).send().await.unwrap();
            bytes += response.error_for_status().unwrap().bytes().await.unwrap().len();
        }
    }
    (cpu_seconds(target.pid) - before) * 1e6 / (bytes as f64 / MIB)
}
