//! The long run: `cargo test --release --lib simulation::long -- --ignored --nocapture`

use super::episodes::simulate;

#[test]
#[ignore = "takes minutes, and wants an optimised build"]
fn a_million_steps_from_a_random_seed_keep_the_invariants() {
    simulate(fastrand::u32(..).into(), 1_000_000);
}
