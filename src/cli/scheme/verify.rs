//! `verify`: whether a matrix is a code.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde::Serialize;

use super::args::Promise;
use super::matrix::{FILE_HELP, Matrix};
use super::output::{Answer, list};
use crate::ecbc::{BackendSet, Batches, Counterexample, Verdict, verify};

pub const EXAMPLES: &str = "\
Examples:
  stripecast verify code.csv -k 10 -t 3 -r 1
  stripecast verify code.csv -k 4 -t 1 -r 1 -p 2
  stripecast layout -n 9 -k 3 -t 1 -r 2 | stripecast verify - -k 3 -t 1 -r 2 --consecutive

If the answer is no, it gives a batch and failures that show it, and exits with 1.";

#[derive(Debug, clap::Args)]
pub struct Args {
    #[arg(help = FILE_HELP)]
    file: PathBuf,
    #[command(flatten)]
    promise: Promise,
    /// Test only batches from k consecutive segments
    #[arg(long)]
    consecutive: bool,
    /// Times that a batch may ask for the same segment
    #[arg(short, default_value = "1")]
    p: NonZeroUsize,
}

impl Args {
    pub(super) fn run(self) -> anyhow::Result<impl Answer> {
        let params = self.promise.params()?;
        let Matrix { backends, holders } = Matrix::read(&self.file)?;
        let batches = if self.consecutive { Batches::CONSECUTIVE } else { Batches::ANY };
        let witness = match verify(&holders, params, batches.with_repeats(self.p))? {
            Verdict::Valid => None,
            Verdict::Invalid(Counterexample { segments, down }) => Some(Witness { segments, down }),
        };
        Ok(Report { valid: witness.is_none(), witness, n: holders.len(), m: backends })
    }
}

#[derive(Serialize)]
struct Report {
    valid: bool,
    witness: Option<Witness>,
    /// The size as read, which shows whether headings were taken as meant.
    n: usize,
    m: usize,
}

#[derive(Serialize)]
struct Witness {
    segments: Vec<usize>,
    down: BackendSet,
}

impl Answer for Report {
    fn is_yes(&self) -> bool {
        self.valid
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = format!("n={} m={}", self.n, self.m);
        let Some(Witness { segments, down }) = &self.witness else {
            return writeln!(f, "valid ({size}): every batch takes one round");
        };
        let down = if down.is_empty() { "none".to_owned() } else { list(*down) };
        writeln!(f, "not valid ({size}): this batch cannot be read in one round")?;
        writeln!(f, "  segments  {}", list(segments.iter().copied()))?;
        writeln!(f, "  down      {down}")
    }
}
