//! Which backend fails, how, and when. No I/O and no clock.

use std::time::Duration;

use anyhow::{Result, bail, ensure};

use super::fault_rule::FaultRule;
use crate::backend::Fault;

/// One fault of each mode, for random turns to deal from.
const RANDOM_MODES: [Fault; 6] = [
    Fault::Down,
    Fault::Hang,
    Fault::Slow { latency_ms: Some(1000), bytes_per_second: None },
    Fault::Flaky { error_rate: 0.5 },
    Fault::Cut,
    Fault::Corrupt,
];

const MAX_FAULTS: usize = 100_000;

/// Turns in which some backends fail together, after a calm first quarter.
#[derive(Clone, Copy, Debug)]
pub struct RandomFaults {
    pub at_once: usize,
    pub turn: Duration,
}

/// A fault going on, or coming off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FaultChange {
    pub at: Duration,
    pub backend: usize,
    pub fault: Option<Fault>,
}

/// The changes to make during a run, in order. What is still on at the end is not taken off here.
pub fn plan(
    rules: &[FaultRule],
    random: Option<RandomFaults>,
    backends: &[usize],
    duration: Duration,
    seed: u64,
) -> Result<Vec<FaultChange>> {
    let mut rules = rules.to_vec();
    if let Some(random) = random {
        let mut free = backends.to_vec();
        free.retain(|id| !rules.iter().any(|rule| rule.backends.contains(id)));
        rules.extend(random.to_rules(free, duration, seed)?);
    }
    rules.sort_by_key(|rule| rule.from);

    let mut changes = Vec::new();
    let mut free_from = vec![Duration::ZERO; backends.len()];
    for FaultRule { backends: ids, fault, from, until } in rules {
        ensure!(
            from < duration,
            "a fault starts at {from:?}, when the run is over; raise --duration"
        );
        for backend in ids {
            let Some(position) = backends.iter().position(|&id| id == backend) else {
                bail!("the origin has no backend {backend}; choose from {backends:?}");
            };
            ensure!(
                free_from[position] <= from,
                "backend {backend} has two faults at {from:?}; end one before the other starts"
            );
            free_from[position] = until.unwrap_or(duration);
            changes.push(FaultChange { at: from, backend, fault: Some(fault) });
            let until = until.filter(|&until| until < duration);
            changes.extend(until.map(|at| FaultChange { at, backend, fault: None }));
        }
    }
    // Off before on, so that a hand-over never has one more backend failing than was asked for.
    changes.sort_by_key(|change| (change.at, change.fault.is_some()));
    Ok(changes)
}

impl RandomFaults {
    /// Modes are dealt from a shuffled deck, so any six faults from the start have them all.
    fn to_rules(
        self,
        mut backends: Vec<usize>,
        duration: Duration,
        seed: u64,
    ) -> Result<Vec<FaultRule>> {
        let Self { at_once, turn } = self;
        let free = backends.len();
        ensure!(
            at_once <= free,
            "only {free} backends are free to fail at random; lower --random-faults"
        );
        let turns = duration.div_duration_f64(turn).ceil() as u32;
        ensure!(
            turns as usize * at_once <= MAX_FAULTS,
            "that makes over {MAX_FAULTS} faults; raise --fault-every"
        );

        let mut rng = fastrand::Rng::with_seed(seed);
        let (mut rules, mut unused_modes) = (Vec::new(), Vec::new());
        for start in (0..turns).map(|number| turn * number) {
            let (from, until) = (start + turn / 4, Some(start + turn));
            rng.shuffle(&mut backends);
            for &backend in backends.iter().take(at_once).filter(|_| from < duration) {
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
