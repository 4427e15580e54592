//! Running episodes, and the tests of the simulation itself.

use anyhow::Context;

use super::disks::Sabotage;
use super::encoder::Format;
use super::history::EventCounts;
use super::steps;
use super::world::World;

/// The most random steps that one store goes through.
const STEPS_PER_EPISODE: u64 = 200;

#[test]
fn a_seed_decides_everything() {
    let trace = |seed| {
        let mut counts = EventCounts::new();
        episode(seed, 100, None, &mut counts).unwrap();
        (counts, fastrand::u64(..))
    };
    // These seeds have a DASH stream, no stream and an HLS stream.
    for seed in [4, 7, 8] {
        assert_eq!(trace(seed), trace(seed));
    }
    assert_ne!(trace(7), trace(8));
}

#[test]
fn sabotage_is_caught() {
    for (sabotage, invariant) in [
        (Sabotage::DropPieces, "invariant 2"),
        (Sabotage::DropEntries, "invariant 4"),
        (Sabotage::AlterPieces, "invariant 1"),
    ] {
        let error = run(1, 2_000, Some(sabotage)).unwrap_err();
        assert!(format!("{error:#}").contains(invariant), "{error:#}");
    }
}

/// Runs the simulation, and panics if an invariant breaks. The environment overrides both arguments.
pub fn simulate(seed: u64, steps: u64) -> EventCounts {
    let seed = number_from_env("STRIPECAST_SIM_SEED").unwrap_or(seed);
    let steps = number_from_env("STRIPECAST_SIM_OPS").unwrap_or(steps);
    println!("STRIPECAST_SIM_SEED={seed} STRIPECAST_SIM_OPS={steps}");
    let counts = run(seed, steps, None).unwrap_or_else(|error| panic!("{error:#}"));
    println!("{counts:#?}");
    counts
}

/// Runs episodes with consecutive seeds, until they have taken `steps` steps in all.
fn run(first_seed: u64, steps: u64, sabotage: Option<Sabotage>) -> anyhow::Result<EventCounts> {
    let mut counts = EventCounts::new();
    for (seed, done) in (first_seed..).zip((0..steps).step_by(STEPS_PER_EPISODE as usize)) {
        let steps = STEPS_PER_EPISODE.min(steps - done);
        episode(seed, steps, sabotage, &mut counts).with_context(|| {
            let done = counts.get("step").unwrap_or(&0);
            format!(
                "after {done} steps; replay with STRIPECAST_SIM_SEED={seed} STRIPECAST_SIM_OPS={steps}"
            )
        })?;
    }
    Ok(counts)
}

/// Runs one episode on a new store, and adds its events to `counts`. Prints the events if it fails.
fn episode(
    seed: u64,
    steps: u64,
    sabotage: Option<Sabotage>,
    counts: &mut EventCounts,
) -> anyhow::Result<()> {
    fastrand::seed(seed);
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build()?;
    runtime.block_on(async {
        let mut world = World::new(steps::any_layout());
        let outcome = world.play(steps, stream_of(seed), sabotage).await;
        for (event, count) in world.counts() {
            *counts.entry(event).or_default() += count;
        }
        outcome.inspect_err(|_| world.print_events())
    })
}

/// The stream that is pushed in the episode with this seed. Only even seeds have one, because
/// pushes make an episode slower and leave fewer steps for the rest.
fn stream_of(seed: u64) -> Option<Format> {
    match seed % 6 {
        0 | 2 => Some(Format::Hls),
        4 => Some(Format::Dash),
        _ => None,
    }
}

pub fn number_from_env(name: &str) -> Option<u64> {
    let number = std::env::var(name).ok()?.parse();
    Some(number.unwrap_or_else(|_| panic!("{name} must be a whole number")))
}
