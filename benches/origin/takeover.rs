//! How long pushes stop when the writer of three origins is killed, frozen or told to stop.

use std::time::{Duration, Instant};

use reqwest::Method;
use rustix::process::Signal;

use crate::common::clip::noise;
use crate::common::{Origin, group};
use crate::median;

const TAKEOVER_AFTER: &str = "10s";
const ROUNDS: usize = 5;

/// The time for the writer to act on a signal. A push that is sent sooner could still land on it.
const SIGNAL_DELAY: Duration = Duration::from_millis(50);

pub async fn until_a_push_lands() {
    println!("with --takeover-after {TAKEOVER_AFTER}, in {ROUNDS} rounds:\n");
    println!("| the writer gets | median | worst |\n|---|--:|--:|");
    for (name, signal) in
        [("kill -9", Signal::KILL), ("SIGSTOP", Signal::STOP), ("SIGTERM", Signal::TERM)]
    {
        let mut seconds = Vec::new();
        for _ in 0..ROUNDS {
            seconds.push(pause_after(signal).await.as_secs_f64());
        }
        let worst = seconds.iter().copied().fold(0.0, f64::max);
        println!("| {name} | {:.2} s | {worst:.2} s |", median(seconds));
    }
}

async fn pause_after(signal: Signal) -> Duration {
    let [writer, standby, _other] = group::start(TAKEOVER_AFTER, &[]);
    push(&standby, 0).await;

    let signalled = Instant::now();
    group::signal(&writer, signal);
    tokio::time::sleep(SIGNAL_DELAY).await;
    push(&standby, 1).await;
    signalled.elapsed()
}

async fn push(origin: &Origin, number: u64) {
    let path = format!("/media/live/{number}.ts");
    let response = origin.change(Method::PUT, &path, noise(500_000, number)).await;
    assert!(response.status().is_success(), "{response:?}");
}
