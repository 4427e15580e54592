//! Throughput and CPU beside nginx.

use std::time::{Duration, Instant};

use reqwest::Method;
use serde_json::Value;

use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::proxy::Mode;
use crate::common::{Origin, client, program, program_at};
use crate::nginx::Nginx;
use crate::process::on_its_own_core;
use crate::wrk::Target;
use crate::{median, medians};

pub const CONNECTIONS: usize = 32;
const SECONDS: usize = 3;
pub const HEADINGS: &str = "| work | requests/s | nginx's | ratio | CPU µs a request | nginx's | ratio |\n|---|--:|--:|--:|--:|--:|--:|";

pub async fn hot() {
    let clip = Clip::new(64, 1 << 20);
    let builds = start_builds(&[&clip.path]);
    let nginx = Nginx::serving(&clip.path);
    println!("{HEADINGS}");
    compare("hot 1 MiB segments", &builds, files(&clip), &at(&nginx, files(&clip)));
    let playlist = vec![String::from("/index.m3u8")];
    compare("hot playlist", &builds, playlist.clone(), &at(&nginx, playlist));
}

/// What a signed link adds to the cheapest request. Each of 1,000 viewers has a link of its own.
pub async fn signed_links() {
    let clip = Clip::new(64, 100);
    let origin = on_its_own_core(|| Origin::start(&[&clip.path]));
    let plain = media(&origin, vec!["/index.m3u8".into(); 1000]);
    let mut signed = media(&origin, plain.paths.clone());
    for (viewer, path) in signed.paths.iter_mut().enumerate() {
        let sign = format!("/api/titles/clip/sign?expires={}", 3600 + viewer * 60);
        let link: Value = origin.change(Method::POST, &sign, "").await.json().await.unwrap();
        *path = format!("/s/{}/media/clip/index.m3u8", link["token"].as_str().unwrap());
    }

    let [[_, without], [_, with]] =
        medians([&|| plain.load(CONNECTIONS, SECONDS), &|| signed.load(CONNECTIONS, SECONDS)]);
    println!(
        "a hot playlist: {without:.1} µs of CPU, and {with:.1} µs under a link, or {:+.1}%",
        100.0 * (with / without - 1.0)
    );
}

pub async fn cold() {
    let clip = Clip::new(64, 1 << 20);
    let cluster = Cluster::new(5);
    let urls: Vec<_> = cluster.nodes.iter().map(|(node, _)| &node.url).collect();
    let args = urls.iter().flat_map(|url| ["--backend", url]).chain([&clip.path, "--cache", "0"]);
    let builds = start_builds(&Vec::from_iter(args));
    let nginx = Nginx::proxying(urls[3..].iter().copied());
    println!("{HEADINGS}");
    let proxied = at(&nginx, objects(&cluster, &clip));
    compare("1 MiB through nodes, cache off", &builds, files(&clip), &proxied);

    let builds = start_builds(&[&clip.path, "--cache", "0"]);
    let nginx = Nginx::serving(&clip.path);
    compare("1 MiB from folders, cache off", &builds, files(&clip), &at(&nginx, files(&clip)));
}

/// Starts this build, and after it the one that `STRIPECAST_BASELINE` names, if it names one.
pub fn start_builds(args: &[&str]) -> Vec<Origin> {
    let baseline = std::env::var_os("STRIPECAST_BASELINE").map(program_at);
    let start = |command| {
        let data = tempfile::tempdir().unwrap().into();
        on_its_own_core(|| Origin::start_as(command, data, "127.0.0.1:0", args))
    };
    [program()].into_iter().chain(baseline).map(start).collect()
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
pub async fn one_viewer(target: &Target) -> f64 {
    let (client, started, mut bytes) = (client(), Instant::now(), 0);
    for path in target.paths.iter().take_while(|_| started.elapsed() < Duration::from_secs(4)) {
        let response = client.get(format!("{}{path}", target.url)).send().await.unwrap();
        bytes += response.error_for_status().unwrap().bytes().await.unwrap().len();
    }
    bytes as f64 / 1e6 / started.elapsed().as_secs_f64()
}

fn compare(work: &str, builds: &[Origin], files: Vec<String>, nginx: &Target) {
    compare_with(|target, seconds| target.load(CONNECTIONS, seconds), work, builds, files, nginx);
}

/// Runs `load` on each build and on nginx in turn, five times, and prints a row of medians for each
/// build.
pub fn compare_with(
    load: impl Fn(&Target, usize) -> [f64; 2],
    work: &str,
    builds: &[Origin],
    files: Vec<String>,
    nginx: &Target,
) {
    let ours: Vec<_> = builds.iter().map(|origin| media(origin, files.clone())).collect();
    let targets: Vec<_> = ours.iter().chain([nginx]).collect();
    for target in &targets {
        load(target, 1);
    }
    let mut samples = vec![Vec::new(); targets.len()];
    for _ in 0..5 {
        for (target, samples) in targets.iter().zip(&mut samples) {
            samples.push(load(target, SECONDS));
        }
    }

    let medians_of = |who: usize| [0, 1].map(|what| median(samples[who].iter().map(|it| it[what])));
    let [their_rate, their_cpu] = medians_of(builds.len());
    for (who, label) in ["", ", baseline"].into_iter().enumerate().take(builds.len()) {
        let [rate, cpu] = medians_of(who);
        println!(
            "| {work}{label} | {rate:.0} | {their_rate:.0} | {:.2} | {cpu:.1} | {their_cpu:.1} | {:.2} |",
            rate / their_rate,
            cpu / their_cpu
        );
    }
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
