//! Plans which backends fail, how and when. It does no I/O and reads no clock.

use std::time::Duration;

use anyhow::{Result, bail, ensure};

use super::fault_rule::FaultRule;
use crate::backend::Fault;

/// The faults from which random ones are drawn: one of each mode.
const RANDOM_MODES: [Fault; 6] = [
    Fault::Down,
    Fault::Hang,
    Fault::Slow { latency_ms: Some(1000), bytes_per_second: None },
    Fault::Flaky { error_rate: 0.5 },
    Fault::Cut,
    Fault::Corrupt,
];

/// The most random faults that one run may have.
const MAX_FAULTS: usize = 100_000;

/// The settings of random faults. The run is divided into turns. The first quarter of each turn has
/// no faults, and for the rest of it some backends fail together.
#[derive(Clone, Copy, Debug)]
pub struct RandomFaults {
    /// How many backends fail in each turn.
    pub at_once: usize,
    /// The length of a turn.
    pub turn: Duration,
}

/// A fault being switched on or off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FaultChange {
    /// The time from the start of the run.
    pub at: Duration,
    pub backend: usize,
    /// `None` switches the backend's fault off.
    pub fault: Option<Fault>,
}

/// The changes to make during a run, in order of time. A fault that lasts to the end of the run gets
/// no change to switch it off.
pub fn plan(
    rules: &[FaultRule],
    random: Option<RandomFaults>,
    backends: &[usize],
    duration: Duration,
    seed: u64,
) -> Result<Vec<FaultChange>> {
    let mut rules = rules.to_vec();
    if let Some(random) = random {
        // Random faults leave alone the backends that the user's own rules name.
        let mut candidates = backends.to_vec();
        candidates.retain(|id| !rules.iter().any(|rule| rule.backends.contains(id)));
        rules.extend(random.to_rules(candidates, duration, seed)?);
    }
    rules.sort_by_key(|rule| rule.from);

    let mut changes = Vec::new();
    let mut last_fault_ends = vec![Duration::ZERO; backends.len()];
    for FaultRule { backends: ids, fault, from, until } in rules {
        ensure!(
            from < duration,
            "a fault starts at {from:?}, when the run is over; raise --duration"
        );
        let until = until.unwrap_or(duration);

        for backend in ids {
            let Some(position) = backends.iter().position(|&id| id == backend) else {
                bail!("the origin has no backend {backend}; choose from {backends:?}");
            };
            ensure!(
                last_fault_ends[position] <= from,
                "backend {backend} has two faults at {from:?}; end one before the other starts"
            );
            last_fault_ends[position] = until;

            changes.push(FaultChange { at: from, backend, fault: Some(fault) });
            if until < duration {
                changes.push(FaultChange { at: until, backend, fault: None });
            }
        }
    }

    // At the same instant, switch faults off before switching others on. Otherwise more backends
    // than the user asked for would fail for a moment.
    changes.sort_by_key(|change| (change.at, change.fault.is_some()));
    Ok(changes)
}

impl RandomFaults {
    /// Draws the faults of a whole run. No mode is used again until all of them have been used.
    fn to_rules(
        self,
        mut backends: Vec<usize>,
        duration: Duration,
        seed: u64,
    ) -> Result<Vec<FaultRule>> {
        let Self { at_once, turn } = self;
        ensure!(
            at_once <= backends.len(),
            "only {} backends are free to fail at random; lower --random-faults",
            backends.len()
        );
        let turns = duration.div_duration_f64(turn).ceil() as u32;
        ensure!(
            turns as usize * at_once <= MAX_FAULTS,
            "that makes over {MAX_FAULTS} faults; raise --fault-every"
        );

        let mut rng = fastrand::Rng::with_seed(seed);
        let mut rules = Vec::new();
        let mut unused_modes = Vec::new();
        for number in 0..turns {
            let turn_start = turn * number;
            let from = turn_start + turn / 4;
            let until = Some(turn_start + turn);
            if from >= duration {
                break;
            }

            rng.shuffle(&mut backends);
            for &backend in &backends[..at_once] {
                if unused_modes.is_empty() {
                    unused_modes.extend(RANDOM_MODES);
                }
                let fault = unused_modes.swap_remove(rng.usize(..unused_modes.len()));
                rules.push(FaultRule { backends: vec![backend], fault, from, until });
            }
        }
        Ok(rules)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::{HashMap, HashSet};
    use std::mem::discriminant;

    use super::*;

    const BACKENDS: [usize; 5] = [0, 1, 2, 3, 4];
    const MINUTE: Duration = Duration::from_secs(60);

    fn planned(rules: &[&str]) -> Result<Vec<(u64, usize, Option<Fault>)>> {
        let rules = Vec::from_iter(rules.iter().map(|rule| rule.parse().unwrap()));
        let changes = plan(&rules, None, &BACKENDS, MINUTE, 0)?;
        Ok(changes.iter().map(|c| (c.at.as_secs(), c.backend, c.fault)).collect())
    }

    #[test]
    fn rules_become_changes_in_order() {
        let slow = Some(Fault::Slow { latency_ms: Some(5), bytes_per_second: Some(9) });
        let changes =
            planned(&["0:slow:latency_ms=5,bytes_per_second=9@20", "0, 2:Hang@10s-20s", "4:cut"]);
        let hang = Some(Fault::Hang);
        assert_eq!(
            changes.unwrap(),
            [
                (0, 4, Some(Fault::Cut)),
                (10, 0, hang),
                (10, 2, hang),
                (20, 0, None),
                (20, 2, None),
                (20, 0, slow)
            ]
        );
    }

    #[test]
    fn nonsense_is_refused() {
        for text in [
            "",
            "down",
            "x:down",
            "1:dead",
            "1:down:latency_ms=1",
            "1:slow:5",
            "1:flaky:error_rate=2",
            "1:down@",
            "1:down@9-3",
        ] {
            assert!(text.parse::<FaultRule>().is_err(), "{text}");
        }
        let refusal = |rules: &[&str]| planned(rules).unwrap_err().to_string();
        assert!(refusal(&["5:down"]).contains("no backend 5"));
        assert!(refusal(&["1:down@2m"]).contains("--duration"));
        assert!(refusal(&["1:down", "1:cut@5-6"]).contains("two faults"));
    }

    #[test]
    fn random_faults_use_every_mode_and_never_more_backends_than_asked() {
        let random = Some(RandomFaults { at_once: 2, turn: MINUTE / 3 });
        for seed in 0..100 {
            let changes = plan(&[], random, &BACKENDS, MINUTE, seed).unwrap();
            assert_eq!(changes, plan(&[], random, &BACKENDS, MINUTE, seed).unwrap());
            let (mut failing, mut modes) = (HashMap::new(), HashSet::new());
            for change in changes {
                failing.insert(change.backend, change.fault);
                modes.extend(change.fault.as_ref().map(discriminant));
                assert!(failing.values().flatten().count() <= 2, "seed {seed}");
            }
            assert_eq!(modes.len(), RANDOM_MODES.len(), "seed {seed}");
        }
    }
}
