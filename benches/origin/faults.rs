//! What viewers see while two nodes are faulty.

use std::fmt;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::common::client;
use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::proxy::{FAULTS, Mode, Proxy};
use crate::common::tls::Certificate;
use crate::nginx::Nginx;
use crate::parity::PARITY;
use crate::process::on_its_own_core;
use crate::speed::{at, files, media, objects};
use crate::wrk::Target;

const VIEWERS: usize = 4;

/// The faults come on a stripe and a replica, so that a read can meet both in a row.
const FAULTY: [usize; 2] = [1, 3];

#[derive(Default)]
struct Seen {
    requests: usize,
    bad: usize,
    worst: Duration,
}

pub async fn worst_waits() {
    compare(&[], 5, FAULTY).await;
}

pub async fn worst_waits_on_parity() {
    for (which, faulty) in [("two stripes", [1, 2]), ("a stripe and a parity backend", [1, 4])] {
        println!("With faults on {which}:\n");
        compare(&PARITY, 6, faulty).await;
        println!();
    }
}

/// Prints a row for each fault on the `faulty` nodes of a store with this `shape`, beside nginx with
/// the same faults on as many upstreams.
async fn compare(shape: &[&str], nodes: usize, faulty: [usize; 2]) {
    let (clip, cluster) = (Clip::new(32, 1 << 20), Cluster::new(nodes));
    let flags = [shape, &[&clip.path, "--cache", "0"]].concat();
    let origin = on_its_own_core(|| cluster.origin(&flags));
    let certificate = Certificate::new();
    let flags = [&["--read-only", "--cache", "0"][..], &certificate.flags()].concat();
    let over_http2 = on_its_own_core(|| cluster.origin(&flags));
    // Each of nginx's upstreams must have everything.
    let mirror = Cluster::new(1);
    drop(mirror.origin(&[&clip.path, "-k", "1", "-r", "0"]));
    let upstreams: Vec<_> = (0..nodes).map(|_| Proxy::to(&mirror.nodes[0].0.url)).collect();
    println!(
        "| fault | failed or wrong | worst wait | back in use after | HTTP/2: failed or wrong | worst wait | nginx: failed or wrong | worst wait |\n|---|--:|--:|--:|--:|--:|--:|--:|"
    );
    for mode in FAULTS {
        cluster.set(&faulty, mode);
        let ours = watch(&media(&origin, files(&clip)), &clip).await;
        cluster.set(&faulty, Mode::Well);
        let recovered = Instant::now();
        origin.heal().await;
        let back = recovered.elapsed().as_millis();

        over_http2.heal().await;
        cluster.set(&faulty, mode);
        let http2 = watch(&media(&over_http2, files(&clip)), &clip).await;
        cluster.set(&faulty, Mode::Well);
        origin.heal().await;

        let nginx = Nginx::proxying(upstreams.iter().map(|proxy| &proxy.url));
        faulty.iter().for_each(|&at| upstreams[at].set(mode));
        let theirs = watch(&at(&nginx, objects(&mirror, &clip)), &clip).await;
        faulty.iter().for_each(|&at| upstreams[at].set(Mode::Well));
        let fault = format!("{mode:?}").to_lowercase();
        println!("| {fault} | {ours} | {back} ms | {http2} | {theirs} |");
    }
}

/// How many reads are hedged for nothing, with the origin as busy as it can be.
pub async fn hedges_when_well() {
    let (clip, cluster) = (Clip::new(30, 1 << 20), Cluster::new(5));
    let origin = on_its_own_core(|| cluster.origin(&[&clip.path, "--cache", "0"]));
    for connections in [4, 256] {
        let (reads, hedges) =
            (origin.metric("backend_reads_total").await, origin.metric("hedges_total").await);
        media(&origin, files(&clip)).load(connections, 10);
        let (reads, hedges) = (
            origin.metric("backend_reads_total").await - reads,
            origin.metric("hedges_total").await - hedges,
        );
        let marked = origin.server.log().matches(" is down").count();
        println!(
            "{connections} viewers: {hedges} hedges on {reads} reads ({:.2}%); backends marked down {marked} times",
            100.0 * hedges / reads
        );
    }
}

/// Has a few viewers fetch and check segments for four seconds. Over TLS they share one HTTP/2
/// connection.
async fn watch(target: &Target, clip: &Clip) -> Seen {
    let (client, started) = (client(), Instant::now());
    let viewer = async |viewer| {
        let mut seen = Seen::default();
        for (path, segment) in target.paths.iter().zip(&clip.segments).cycle().skip(viewer * 7) {
            let asked = Instant::now();
            if asked > started + Duration::from_secs(4) {
                break;
            }
            let body =
                async { client.get(format!("{}{path}", target.url)).send().await?.bytes().await }
                    .await;
            seen.worst = seen.worst.max(asked.elapsed());
            seen.requests += 1;
            seen.bad += usize::from(!body.is_ok_and(|body| body == *segment));
        }
        seen
    };
    let sum = |a: Seen, b: Seen| Seen {
        requests: a.requests + b.requests,
        bad: a.bad + b.bad,
        worst: a.worst.max(b.worst),
    };
    join_all((0..VIEWERS).map(viewer)).await.into_iter().fold(Seen::default(), sum)
}

impl fmt::Display for Seen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {} | {} ms", self.bad, self.requests, self.worst.as_millis())
    }
}
