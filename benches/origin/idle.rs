//! How many requests an origin sends to its backends while nobody uses it.

use std::time::{Duration, Instant};

use tokio::time::sleep;

use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::proxy::Mode;

/// The time for the work that follows a start to end.
const SETTLING_TIME: Duration = Duration::from_secs(15);
const MEASURED_TIME: Duration = Duration::from_secs(60);

pub async fn requests() {
    let clip = Clip::new(40, 1000);
    let (alone, with_reader, group) = (Cluster::new(5), Cluster::new(5), Cluster::new(5));
    let writer = alone.origin(&[&clip.path]);

    drop(with_reader.origin(&[&clip.path]));
    let _reader = with_reader.origin(&["--read-only"]);
    let _group = [group.origin(&[&clip.path, "--standby"]), group.origin(&["--standby"])];

    sleep(SETTLING_TIME).await;
    let clusters = [&alone, &with_reader, &group];
    let before = clusters.map(requests_to);
    sleep(MEASURED_TIME).await;
    println!("| origins | requests a second to the busiest of 5 backends |\n|---|--:|");
    let names = ["a lone writer", "a read-only origin", "a writer and one standby"];
    for ((name, cluster), before) in names.iter().zip(clusters).zip(before) {
        let sent = requests_to(cluster).into_iter().zip(before).map(|(now, before)| now - before);
        println!("| {name} | {:.2} |", sent.max().unwrap() as f64 / MEASURED_TIME.as_secs_f64());
    }

    // The log is watched, because a request to the origin would end its idleness.
    alone.set(&[0], Mode::Dead);
    sleep(Duration::from_secs(30)).await;
    assert!(writer.server.log().contains("backend 0 is down"));
    alone.set(&[0], Mode::Well);
    let returned = Instant::now();
    while !writer.server.log().contains("backend 0 is up") {
        sleep(Duration::from_millis(50)).await;
    }
    println!(
        "\na backend that returns to an idle writer is in use after {:.1?}",
        returned.elapsed()
    );
}

fn requests_to(cluster: &Cluster) -> Vec<usize> {
    cluster.proxies.iter().map(|proxy| proxy.requests()).collect()
}
