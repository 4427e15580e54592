//! The origin beside nginx and MediaMTX, and at scale. Linux only; needs two cores, nginx, wrk,
//! h2load, ffmpeg, and mediamtx on the PATH or named in `STRIPECAST_MEDIAMTX`.
//!
//! `cargo bench --bench origin` runs all of it, and `-- NAME…` some. The server under test has one
//! core, and everything else the other.
#![allow(clippy::unwrap_used)]

#[path = "../../tests/common/mod.rs"]
mod common;

mod encoder;
mod faults;
mod footprint;
mod h2load;
mod https;
mod idle;
mod keep;
mod low_latency;
mod mediamtx;
mod nginx;
mod overhead;
mod parity;
mod player;
mod process;
mod scale;
mod speed;
mod stalled;
mod streams;
mod takeover;
mod waiters;
mod wrk;

use futures_util::future::LocalBoxFuture;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let chosen: Vec<_> = std::env::args().skip(1).filter(|arg| !arg.starts_with('-')).collect();
    let benches: [(&str, LocalBoxFuture<()>); _] = [
        ("hot", Box::pin(speed::hot())),
        ("cold", Box::pin(speed::cold())),
        ("https", Box::pin(https::hot())),
        ("links", Box::pin(speed::signed_links())),
        ("capped", Box::pin(speed::capped())),
        ("faults", Box::pin(faults::worst_waits())),
        ("parity", Box::pin(parity::beside_consecutive())),
        ("parity-disk", Box::pin(overhead::on_disk())),
        ("parity-faults", Box::pin(faults::worst_waits_on_parity())),
        ("hedges", Box::pin(faults::hedges_when_well())),
        ("streams", Box::pin(streams::upload_to_listed())),
        ("low-latency", Box::pin(low_latency::beside_mediamtx())),
        ("waiters", Box::pin(waiters::first_to_last())),
        ("scale", Box::pin(scale::start_and_first_byte())),
        ("idle", Box::pin(idle::requests())),
        ("memory", Box::pin(footprint::under_load())),
        ("stalled", Box::pin(stalled::clients())),
        ("stalled-streams", Box::pin(stalled::streams())),
        ("keep", Box::pin(keep::day())),
        ("large", Box::pin(footprint::large_file())),
        ("live", Box::pin(footprint::sliding_window())),
        ("takeover", Box::pin(takeover::until_a_push_lands())),
    ];
    let names: Vec<_> = benches.iter().map(|(name, _)| *name).collect();
    assert!(chosen.iter().all(|name| names.contains(&&**name)), "the benchmarks are {names:?}");
    process::keep_to_the_other_core();
    for (name, bench) in benches {
        if chosen.is_empty() || chosen.iter().any(|chosen| chosen == name) {
            println!("\n## {name}\n");
            bench.await;
        }
    }
}

/// Runs each of `contestants` five times, in turn, and returns the medians of what they measure.
fn medians<const N: usize, const M: usize>(
    contestants: [&dyn Fn() -> [f64; M]; N],
) -> [[f64; M]; N] {
    let rounds: Vec<_> = (0..5).map(|_| contestants.map(|run| run())).collect();
    std::array::from_fn(|who| {
        std::array::from_fn(|what| median(rounds.iter().map(|round| round[who][what])))
    })
}

fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    let mut samples = Vec::from_iter(samples);
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}

/// The sample that this share of the others is below. A share of 1 gives the largest.
fn quantile(samples: &[f64], share: f64) -> f64 {
    let mut samples = samples.to_vec();
    samples.sort_by(f64::total_cmp);
    samples[((samples.len() - 1) as f64 * share).round() as usize]
}
