//! Throughput and CPU beside nginx.

use std::time::{Duration, Instant};

use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::proxy::Mode;
use crate::common::{Origin, client};
use crate::nginx::Nginx;
use crate::process::on_its_own_core;
use crate::wrk::Target;
use crate::{median, medians};

const CONNECTIONS: usize = 32;
const SECONDS: usize = 3;
const HEADINGS: &str = "| work | requests/s | nginx's | ratio | CPU µs a request | nginx's | ratio |\n|---|--:|--:|--:|--:|--:|--:|";

pub async fn hot() {
    let clip = Clip::new(64, 1 << 20);
    let (origin, nginx) =
        (on_its_own_core(|| Origin::start(&[&clip.path])), Nginx::serving(&clip.path));
    println!("{HEADINGS}");
    compare("hot 1 MiB segments", &media(&origin, files(&clip)), &at(&nginx, files(&clip)));
    let playlist = || vec!["/index.m3u8".into()];
    compare("hot playlist", &media(&origin, playlist()), &at(&nginx, playlist()));
}

pub async fn cold() {
    let (clip, cluster) = (Clip::new(64, 1 << 20), Cluster::new(5));
    let urls: Vec<_> = cluster.nodes.iter().map(|(node, _)| &node.url).collect();
    let args = urls.iter().flat_map(|url| ["--backend", url]).chain([&clip.path, "--cache", "0"]);
    let origin = on_its_own_core(|| Origin::start(&Vec::from_iter(args)));
    println!("{HEADINGS}");
    let nginx = Nginx::proxying(urls[3..].iter().copied());
    compare(
        "1 MiB through nodes, cache off",
        &media(&origin, files(&clip)),
        &at(&nginx, objects(&cluster, &clip)),
    );

    let (origin, nginx) = (
        on_its_own_core(|| Origin::start(&[&clip.path, "--cache", "0"])),
        Nginx::serving(&clip.path),
    );
    compare(
        "1 MiB from folders, cache off",
        &media(&origin, files(&clip)),
        &at(&nginx, files(&clip)),
    );
}

/// Six nodes behind lines of 10 MB a second. nginx gets the two that have everything; a viewer who
/// asks for one thing at a time could keep only one busy in any case.
pub async fn capped() {
    let (clip, cluster) = (Clip::new(120, 1 << 20), Cluster::new(6));
    drop(cluster.origin(&[&clip.path, "-k", "4", "-r", "2"]));
    let nginx = Nginx::proxying(cluster.proxies[4..].iter().map(|proxy| &proxy.url));
    println!("| work | MB/s | against | MB/s | ratio |\n|---|--:|---|--:|--:|");
    for (down, label) in [(&[][..], ""), (&[0, 1], ", two stripes down")] {
        let start = |cache| {
            cluster.set(&[0, 1, 2, 3, 4, 5], Mode::Capped);
            let origin = on_its_own_core(|| cluster.origin(&["--read-only", "--cache", cache]));
            cluster.set(down, Mode::Dead);
            origin
        };
        let (mut ours, mut theirs) = (Vec::new(), Vec::new());
        for _ in 0..5 {
            let origin = start("512MiB");
            ours.push(one_viewer(&media(&origin, files(&clip))).await);
            theirs.push(one_viewer(&at(&nginx, objects(&cluster, &clip))).await);
        }
        let (ours, theirs) = (median(ours), median(theirs));
        println!(
            "| one viewer{label} | {ours:.1} | nginx as a proxy | {theirs:.1} | {:.2} |",
            ours / theirs
        );

        let origin = start("0");
        let [[rate, _]] = medians([&|| media(&origin, files(&clip)).load(CONNECTIONS, 30)]);
        let (ours, caps) = (rate * 1.048576, 10.0 * (6 - down.len()) as f64);
        println!(
            "| {CONNECTIONS} viewers, cache off{label} | {ours:.1} | the sum of the caps | {caps:.1} | {:.2} |",
            ours / caps
        );
    }
}

/// MB a second for one request at a time, in order, to the end or for four seconds.
async fn one_viewer(target: &Target) -> f64 {
    let (client, started, mut bytes) = (client(), Instant::now(), 0);
    for path in target.paths.iter().take_while(|_| started.elapsed() < Duration::from_secs(4)) {
        let response = client.get(format!("{}{path}", target.url)).send().await.unwrap();
        bytes += response.error_for_status().unwrap().bytes().await.unwrap().len();
    }
    bytes as f64 / 1e6 / started.elapsed().as_secs_f64()
}

fn compare(work: &str, ours: &Target, theirs: &Target) {
    for target in [ours, theirs] {
        target.load(CONNECTIONS, 1);
    }
    let [[rate, cpu], [their_rate, their_cpu]] =
        medians([&|| ours.load(CONNECTIONS, SECONDS), &|| theirs.load(CONNECTIONS, SECONDS)]);
    println!(
        "| {work} | {rate:.0} | {their_rate:.0} | {:.2} | {cpu:.1} | {their_cpu:.1} | {:.2} |",
        rate / their_rate,
        cpu / their_cpu
    );
}

pub fn files(clip: &Clip) -> Vec<String> {
    (0..clip.segments.len()).map(|index| format!("/{index}.ts")).collect()
}

/// The clip's segments as a node serves them.
pub fn objects(cluster: &Cluster, clip: &Clip) -> Vec<String> {
    let title = cluster.nodes[0]
        .1
        .path()
        .join("pieces")
        .read_dir()
        .unwrap()
        .next()
        .unwrap()
        .unwrap()
        .file_name();
    clip.segments
        .iter()
        .map(|segment| format!("/v1/objects/pieces/{}/{}", title.display(), blake3::hash(segment)))
        .collect()
}

pub fn media(origin: &Origin, files: Vec<String>) -> Target {
    let paths = files.iter().map(|file| format!("/media/clip{file}")).collect();
    Target { url: origin.server.url.clone(), pid: origin.server.child.id(), paths }
}

pub fn at(nginx: &Nginx, paths: Vec<String>) -> Target {
    Target { url: nginx.url.clone(), pid: nginx.child.id(), paths }
}
