//! The short run that is part of `cargo test`. It also replays a seed that failed.

use super::episodes::{number_from_env, simulate};

#[test]
fn every_kind_of_step_keeps_the_invariants() {
    let counts = simulate(1, 2_000);
    let is_replay = number_from_env("STRIPECAST_SIM_OPS").is_some();
    for event in ["add", "remove", "repair", "reshape", "view", "crash"] {
        assert!(is_replay || counts.contains_key(event), "no {event}");
    }
}
