//! Low-latency HLS beside MediaMTX: how old the newest listed video is, and the CPU for a viewer.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use reqwest::Url;
use tokio::time::sleep;

use crate::common::{Origin, PLAIN};
use crate::encoder::{Encoder, Film};
use crate::mediamtx::MediaMtx;
use crate::player::{Follower, Renditions};
use crate::process::{cpu_seconds, on_its_own_core};
use crate::quantile;

const VIEWERS: usize = 200;

/// Long enough for all the steps below, and for the stream to start.
const FILM_SECONDS: u32 = 120;
const AGE_TIME: Duration = Duration::from_secs(30);
const IDLE_TIME: Duration = Duration::from_secs(10);
const VIEWING_TIME: Duration = Duration::from_secs(16);

/// A server under test.
struct Contestant {
    name: &'static str,
    pid: u32,
    renditions: Renditions,
}

pub async fn beside_mediamtx() {
    let mediamtx = MediaMtx::start();
    let origin = on_its_own_core(|| Origin::start(PLAIN));
    let film = Film::encode(FILM_SECONDS);
    let encoder = Encoder::push(&film, &origin, Some(&mediamtx.push_url));

    let contestants = [
        Contestant {
            name: "stripecast",
            pid: origin.server.child.id(),
            renditions: Renditions::of(&origin.url("/play/tv/master.m3u8")).await,
        },
        Contestant {
            name: "MediaMTX",
            pid: mediamtx.child.id(),
            renditions: Renditions::of(&mediamtx.play_url).await,
        },
    ];
    compare_ages(&contestants, &film, &encoder).await;
    compare_cpu(&contestants).await;
}

/// Follows both servers' video at once, and prints the age of the newest frame that each lists.
async fn compare_ages(contestants: &[Contestant], film: &Film, encoder: &Encoder) {
    let watch = contestants.iter().map(|it| newest_frames(&it.renditions.video, film));
    let listings = join_all(watch).await;

    println!(
        "| age of the newest frame, ms | when listed, median | p99 | mean over time | worst |"
    );
    println!("|---|--:|--:|--:|--:|");
    for (contestant, listings) in contestants.iter().zip(listings) {
        let age = |at: Instant, frame| 1000.0 * (at - encoder.time_of(frame)).as_secs_f64();
        let when_listed = Vec::from_iter(listings.iter().map(|&(at, frame)| age(at, frame)));

        // A frame stays the newest, and grows older, until the next part is listed.
        let (mut weighted_ages, mut seconds, mut worst) = (0.0, 0.0, 0.0_f64);
        for (&(from, frame), &(until, _)) in listings.iter().zip(&listings[1..]) {
            let length = (until - from).as_secs_f64();
            weighted_ages += length * (age(from, frame) + age(until, frame)) / 2.0;
            seconds += length;
            worst = worst.max(age(until, frame));
        }

        let [median, p99] = [0.5, 0.99].map(|share| quantile(&when_listed, share));
        let (name, mean) = (contestant.name, weighted_ages / seconds);
        println!("| {name} | {median:.1} | {p99:.1} | {mean:.1} | {worst:.1} |");
    }
}

/// For each version of a playlist that adds a part: when it came, and the last frame that it lists.
async fn newest_frames(playlist: &Url, film: &Film) -> Vec<(Instant, u32)> {
    let mut follower = Follower::join(playlist).await;
    let (started, mut listings) = (Instant::now(), Vec::new());
    while started.elapsed() < AGE_TIME {
        let (listed_at, parts) = follower.advance().await;
        listings.extend(parts.last().map(|part| (listed_at, film.last_frame_of(part))));
    }
    listings
}

/// Prints each server's CPU with no viewer, and then with viewers on one server at a time.
async fn compare_cpu(contestants: &[Contestant]) {
    let idle = join_all(contestants.iter().map(|it| cpu_share(it.pid, sleep(IDLE_TIME)))).await;

    println!(
        "\n| CPU | no viewer, % | {VIEWERS} viewers, % | ms a second for each viewer \
         | parts a second for each viewer |\n|---|--:|--:|--:|--:|"
    );
    for (Contestant { name, pid, renditions }, (idle, ())) in contestants.iter().zip(idle) {
        let mut followers = Vec::new();
        for _ in 0..VIEWERS {
            followers.push(Follower::join(&renditions.video).await);
            followers.push(Follower::join(&renditions.audio).await);
        }
        // Those who joined first catch up before the measurement starts.
        join_all(followers.iter_mut().map(|it| it.count_parts(Duration::from_secs(1)))).await;

        let viewing = join_all(followers.iter_mut().map(|it| it.count_parts(VIEWING_TIME)));
        let (busy, parts) = cpu_share(*pid, viewing).await;

        let each = 1000.0 * (busy - idle) / VIEWERS as f64;
        let parts = parts.iter().sum::<usize>() as f64 / VIEWERS as f64;
        let rate = parts / VIEWING_TIME.as_secs_f64();
        let (idle, busy) = (100.0 * idle, 100.0 * busy);
        println!("| {name} | {idle:.1} | {busy:.1} | {each:.2} | {rate:.1} |");
    }
}

/// The share of a core that `pid` uses during `work`, and the result of `work`.
async fn cpu_share<T>(pid: u32, work: impl Future<Output = T>) -> (f64, T) {
    let (started, before) = (Instant::now(), cpu_seconds(pid));
    let result = work.await;
    ((cpu_seconds(pid) - before) / started.elapsed().as_secs_f64(), result)
}
