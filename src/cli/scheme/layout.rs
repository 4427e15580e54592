//! `layout`: a layout's matrix and what it costs.

use std::fmt;

use serde::Serialize;

use super::args::{ParamsArgs, usage_error};
use super::matrix::{MAX_CELLS, Matrix};
use super::output::CommandOutput;
use crate::ecbc::{Layout, LayoutKind};

pub const EXAMPLES: &str = "\
Examples:
  stripecast layout -n 9 -k 3 -t 1 -r 2
  stripecast layout --layout ring -n 16 -k 3 -t 1 -r 2 -m 8
  stripecast layout --layout batch -n 17 -k 10 -t 3 -r 1 --json > code.json";

#[derive(Debug, clap::Args)]
pub struct Args {
    /// consecutive or ring, for k consecutive segments; batch, for any k
    #[arg(long, value_name = "L", default_value_t)]
    layout: LayoutKind,
    /// Segments in the track
    #[arg(short)]
    n: usize,
    #[command(flatten)]
    params: ParamsArgs,
    /// Backends [default: ⌈k/t⌉ + r]
    #[arg(short)]
    m: Option<usize>,
}

impl Args {
    pub(super) fn run(self) -> Result<impl CommandOutput, clap::Error> {
        let layout =
            Layout::new(self.layout, self.params.params()?, self.m).map_err(usage_error)?;
        let (n, backends) = (self.n, layout.backends());
        let most = MAX_CELLS / backends;
        if !(1..=most).contains(&n) {
            return Err(usage_error(format!(
                "n is {n}, but must be from 1 to {most} when m is {backends}"
            )));
        }
        let placement = layout.placement(Some(n as u64));
        let holders = Vec::from_iter((0..n as u64).map(|i| placement.holders(i)));
        let storage = holders.iter().map(|set| set.len() as u64).sum();
        let lower_bound = layout.lower_bound(n as u64);
        Ok(LayoutOutput {
            layout,
            n,
            storage,
            lower_bound,
            optimal: storage == lower_bound,
            matrix: Matrix { backends, holders },
        })
    }
}

#[derive(Serialize)]
struct LayoutOutput {
    #[serde(flatten)]
    layout: Layout,
    n: usize,
    storage: u64,
    lower_bound: u64,
    optimal: bool,
    matrix: Matrix,
}

impl CommandOutput for LayoutOutput {
    fn is_success(&self) -> bool {
        true
    }
}

/// The notes are comments, so that `verify` and `plan` can read the drawing back.
impl fmt::Display for LayoutOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { layout, n, storage, lower_bound, optimal, matrix } = self;
        let (kind, m, params) = (layout.kind(), layout.backends(), layout.params());
        let (k, t, r) = (params.k(), params.t(), params.r());
        writeln!(f, "# {kind} layout: n={n} m={m} k={k} t={t} r={r}")?;

        let labels = Vec::from_iter((0..m).map(|b| format!("{}-{b}", layout.role(b))));
        let margin = labels.iter().map(String::len).fold("segment".len(), usize::max);
        let width = (n - 1).to_string().len();
        write!(f, "{:margin$} ", "segment")?;
        (0..*n).try_for_each(|i| write!(f, " {i:width$}"))?;
        for (backend, label) in labels.iter().enumerate() {
            write!(f, "\n{label:margin$} ")?;
            for set in &matrix.holders {
                write!(f, " {:>width$}", if set.contains(backend) { '1' } else { '.' })?;
            }
        }
        let verdict = if *optimal { "optimal" } else { "a smaller code may exist" };
        writeln!(f, "\n# storage {storage}, lower bound {lower_bound}: {verdict}")
    }
}
