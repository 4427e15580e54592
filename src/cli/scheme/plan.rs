//! The `plan` command, which schedules reads from any matrix in the fewest rounds.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde::Serialize;

use super::args::usage_error;
use super::matrix::{FILE_HELP, Matrix};
use super::output::{CommandOutput, format_list};
use crate::ecbc::list::List;
use crate::ecbc::{BackendSet, schedule};

/// The end of `plan --help`.
pub const EXAMPLES: &str = "\
Examples:
  stripecast plan code.csv --segments 4-6 -t 1 --down 1
  stripecast plan code.json --segments 0,3,3,6- -t 2 --json

If a segment has no live copy, it says which, and exits with 1.";

/// The arguments of `plan`.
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

        let up_holders = Vec::from_iter(segments.iter().map(|&segment| holders[segment] - down));
        let mut output =
            PlanOutput { retriever: "matching", rounds: None, reads: Vec::new(), witness: None };
        match schedule(&up_holders, self.t.get()) {
            Ok(schedule) => {
                output.rounds = Some(schedule.rounds());
                for (&segment, read) in segments.iter().zip(schedule.reads()) {
                    let read = SegmentRead { segment, backend: read.backend, round: read.round };
                    output.reads.push(read);
                }
            }
            Err(witness) => {
                let segments = witness.items.iter().map(|&item| segments[item]).collect();
                output.witness = Some(UnreadableSegments { segments, backends: witness.backends });
            }
        }
        Ok(output)
    }
}

/// Expands the LIST that was given to `flag` into numbers below `count`.
fn parse_list(flag: &str, text: &str, count: usize) -> Result<Vec<usize>, clap::Error> {
    let wrong_usage = |error| usage_error(format!("{flag}: {error}"));
    let list: List = text.parse().map_err(wrong_usage)?;
    let numbers = list.within(0..count as u64).map_err(wrong_usage)?;
    Ok(numbers.into_iter().map(|number| number as usize).collect())
}

/// What `plan` prints.
#[derive(Serialize)]
struct PlanOutput {
    /// The method that chose the backends. For this command it is always `matching`.
    retriever: &'static str,
    /// How many rounds the reads take, or `None` if some segment cannot be read.
    rounds: Option<usize>,
    /// One read for each segment asked for, or none at all if some segment cannot be read.
    reads: Vec<SegmentRead>,
    /// Why there is no plan, if there is none.
    #[serde(skip_serializing_if = "Option::is_none")]
    witness: Option<UnreadableSegments>,
}

/// From which backend, and in which round, one segment is read.
#[derive(Serialize)]
struct SegmentRead {
    segment: usize,
    backend: usize,
    round: usize,
}

/// The segments that have no copy on a backend that is up.
#[derive(Serialize)]
struct UnreadableSegments {
    segments: Vec<usize>,
    /// Their holders that are up. This is always empty, but a witness in JSON has the field.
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
        let unit = if rounds == 1 { "round" } else { "rounds" };
        writeln!(f, "{rounds} {unit}")
    }
}
