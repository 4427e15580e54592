//! The short run that is part of `cargo test`. It also replays a seed that failed.

use super::episodes::{number_from_env, simulate};

/// The events of titles that are added whole, and of the store.
const STORE_EVENTS: [&str; 14] = [
    "add",
    "remove",
    "settings",
    "format 1 store",
    "repair",
    "reshape",
    "view",
    "crash",
    "batch",
    "audited index",
    "audited parity",
    "takeover",
    "write by a group",
    "dead backend",
];

/// The events of a live stream.
const PUSH_EVENTS: [&str; 23] = [
    "pushed segment",
    "pushed manifest",
    "encoder delete",
    "lost request",
    "upload cut short",
    "slow upload",
    "late segment",
    "late manifest",
    "repeated manifest",
    "reordered requests",
    "late rendition",
    "reused filler",
    "redundant upload",
    "encoder restart",
    "live view",
    "audited master playlist",
    "audited playlist",
    "audited playlist with a gap",
    "audited MPD",
    "audited recording",
    "expired segment",
    "live row",
    "expiring row",
];

#[test]
fn every_kind_of_step_keeps_the_invariants() {
    let counts = simulate(1, 2_000);
    let is_replay = number_from_env("STRIPECAST_SIM_OPS").is_some();
    for event in STORE_EVENTS.into_iter().chain(PUSH_EVENTS) {
        assert!(is_replay || counts.contains_key(event), "no {event}");
    }
}
