//! Origins that were started with `--standby` over one store.

use reqwest::Method;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Origin, eventually};

/// Starts `N` origins with `args`. The first is the writer.
pub fn start<const N: usize>(takeover_after: &str, args: &[&str]) -> [Origin; N] {
    let args = [&["--standby", "--takeover-after", takeover_after], args].concat();
    let mut origins = vec![Origin::start(&args)];
    while origins.len() < N {
        origins.push(origins[0].beside(&args));
    }
    origins.try_into().ok().unwrap()
}

/// What `/api/origin` tells the holder of the token.
pub async fn describe(origin: &Origin) -> Value {
    origin.change(Method::GET, "/api/origin", "").await.json().await.unwrap()
}

/// Waits until exactly one of `origins` is the writer, and returns its index.
pub async fn wait_for_writer(origins: &[&Origin]) -> usize {
    let writer = std::cell::Cell::new(0);
    eventually("there is one writer", async || {
        let mut writers = 0;
        for (index, origin) in origins.iter().enumerate() {
            if describe(origin).await["role"] == "writer" {
                writer.set(index);
                writers += 1;
            }
        }
        writers == 1
    })
    .await;
    writer.get()
}

pub fn signal(origin: &Origin, signal: Signal) {
    kill_process(Pid::from_child(&origin.server.child), signal).unwrap();
}
