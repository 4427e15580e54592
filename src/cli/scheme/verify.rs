//! The `verify` command, which tests whether a matrix is a code.

use std::fmt;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use serde::Serialize;

use super::args::ParamsArgs;
use super::matrix::{FILE_HELP, Matrix};
use super::output::{CommandOutput, format_list};
use crate::ecbc::{BackendSet, Batches, Counterexample, Verdict, verify};

/// The end of `verify --help`.
pub const EXAMPLES: &str = "\
Examples:
  stripecast verify code.csv -k 10 -t 3 -r 1
  stripecast verify code.csv -k 4 -t 1 -r 1 -p 2
  stripecast layout -n 9 -k 3 -t 1 -r 2 | stripecast verify - -k 3 -t 1 -r 2 --consecutive

If the answer is no, it gives a batch and failures that show it, and exits with 1.";

/// The arguments of `verify`.
#[derive(Debug, clap::Args)]
pub struct Args {
    #[arg(help = FILE_HELP)]
    file: PathBuf,
    #[command(flatten)]
    params: ParamsArgs,
    /// Test only batches from k consecutive segments
    #[arg(long)]
    consecutive: bool,
    /// Times that a batch may ask for the same segment
    #[arg(short, default_value = "1")]
    p: NonZeroUsize,
}

impl Args {
    pub(super) fn run(self) -> anyhow::Result<impl CommandOutput> {
        let params = self.params.parse()?;
        let Matrix { backends, holders } = Matrix::read(&self.file)?;
        let batches = if self.consecutive { Batches::CONSECUTIVE } else { Batches::ANY };

        let witness = match verify(&holders, params, batches.with_repeats(self.p))? {
            Verdict::Valid => None,
            Verdict::Invalid(Counterexample { segments, down }) => {
                Some(FailingBatch { segments, down })
            }
        };
        Ok(VerifyOutput { valid: witness.is_none(), witness, n: holders.len(), m: backends })
    }
}

/// What `verify` prints.
#[derive(Serialize)]
struct VerifyOutput {
    /// Whether every batch can be read in one round.
    valid: bool,
    /// The proof that the matrix is not valid, if it is not.
    witness: Option<FailingBatch>,
    /// The number of segments read from the file. With `m`, it lets the user check that no
    /// heading was taken for cells, and no cells for a heading.
    n: usize,
    /// The number of backends read from the file.
    m: usize,
}

/// A batch that cannot be read in one round while the backends in `down` are down.
#[derive(Serialize)]
struct FailingBatch {
    segments: Vec<usize>,
    down: BackendSet,
}

impl CommandOutput for VerifyOutput {
    fn is_success(&self) -> bool {
        self.valid
    }
}

impl fmt::Display for VerifyOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let size = format!("n={} m={}", self.n, self.m);
        let Some(FailingBatch { segments, down }) = &self.witness else {
            return writeln!(f, "valid ({size}): every batch takes one round");
        };
        let down = if down.is_empty() { "none".to_owned() } else { format_list(*down) };
        writeln!(f, "not valid ({size}): this batch cannot be read in one round")?;
        writeln!(f, "  segments  {}", format_list(segments.iter().copied()))?;
        writeln!(f, "  down      {down}")
    }
}
