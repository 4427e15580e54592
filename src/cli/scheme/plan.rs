//! `plan`: the matching retriever on any matrix.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde::Serialize;

use super::args::usage_error;
use super::matrix::{FILE_HELP, Matrix};
use super::output::{CommandOutput, format_list};
use crate::ecbc::list::List;
use crate::ecbc::{BackendSet, schedule};

pub const EXAMPLES: &str = "\
Examples:
  stripecast plan code.csv --segments 4-6 -t 1 --down 1
  stripecast plan code.json --segments 0,3,3,6- -t 2 --json

If a segment has no live copy, it says which, and exits with 1.";

#[derive(Debug, clap::Args)]
pub struct Args {
    #[arg(help = FILE_HELP)]
    file: PathBuf,
    /// Segments to read, like 4-6, 0,3,6-8 or 4-. A repeat is a separate read
    #[arg(long, value_name = "LIST")]
    segments: String,
    /// Reads on one backend in one round
    #[arg(short)]
    t: NonZeroUsize,
    /// Backends that are down
    #[arg(long, value_name = "LIST")]
    down: Option<String>,
}

impl Args {
    pub(super) fn run(self) -> anyhow::Result<impl CommandOutput> {
        let Matrix { backends, holders } = Matrix::read(&self.file)?;
        let segments = parse_list("--segments", &self.segments, holders.len())?;
        // A script passes an empty list when nothing is down.
        let down = match self.down.filter(|text| !text.trim().is_empty()) {
            Some(text) => parse_list("--down", &text, backends)?.into_iter().collect(),
            None => BackendSet::EMPTY,
        };

        let live = Vec::from_iter(segments.iter().map(|&i| holders[i] - down));
        let mut plan =
            PlanOutput { retriever: "matching", rounds: None, reads: Vec::new(), witness: None };
        match schedule(&live, self.t.get()) {
            Ok(schedule) => {
                plan.rounds = Some(schedule.rounds());
                plan.reads.extend(segments.iter().zip(schedule.reads()).map(|(&segment, read)| {
                    SegmentRead { segment, backend: read.backend, round: read.round }
                }));
            }
            Err(witness) => {
                let segments = witness.items.iter().map(|&item| segments[item]).collect();
                plan.witness = Some(UnreadableSegments { segments, backends: witness.backends });
            }
        }
        Ok(plan)
    }
}

fn parse_list(flag: &str, text: &str, count: usize) -> Result<Vec<usize>, clap::Error> {
    let numbers = text.parse().and_then(|list: List| list.within(0..count as u64));
    let numbers = numbers.map_err(|error| usage_error(format!("{flag}: {error}")))?;
    Ok(numbers.into_iter().map(|number| number as usize).collect())
}

#[derive(Serialize)]
struct PlanOutput {
    retriever: &'static str,
    rounds: Option<usize>,
    reads: Vec<SegmentRead>,
    #[serde(skip_serializing_if = "Option::is_none")]
    witness: Option<UnreadableSegments>,
}

#[derive(Serialize)]
struct SegmentRead {
    segment: usize,
    backend: usize,
    round: usize,
}

#[derive(Serialize)]
struct UnreadableSegments {
    segments: Vec<usize>,
    backends: BackendSet,
}

impl CommandOutput for PlanOutput {
    fn is_success(&self) -> bool {
        self.witness.is_none()
    }
}

impl fmt::Display for PlanOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(rounds) = self.rounds else {
            let lost = self.witness.iter().flat_map(|witness| witness.segments.iter().copied());
            return writeln!(f, "no plan: these segments have no live copy: {}", format_list(lost));
        };
        writeln!(f, "segment  backend  round")?;
        for SegmentRead { segment, backend, round } in &self.reads {
            writeln!(f, "{segment:7}  {backend:7}  {round:5}")?;
        }
        writeln!(f, "{rounds} round{}", if rounds == 1 { "" } else { "s" })
    }
}
