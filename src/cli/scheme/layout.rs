//! The `layout` command, which prints a layout's matrix and storage, and compares it with others.

use std::fmt;

use serde::Serialize;

use super::args::{ParamsArgs, usage_error};
use super::comparison::Comparison;
use super::matrix::{MAX_CELLS, Matrix, PARITY_CELL};
use super::output::CommandOutput;
use crate::ecbc::{BackendSet, Layout, LayoutKind};

/// The end of `layout --help`.
pub const EXAMPLES: &str = "\
Examples:
  stripecast layout -n 9 -k 3 -t 1 -r 2
  stripecast layout --layout ring -n 16 -k 3 -t 1 -r 2 -m 8
  stripecast layout --layout parity -n 10 -k 4 -t 1 -r 2
  stripecast layout --layout batch -n 17 -k 10 -t 3 -r 1 --json > code.json";

/// The arguments of `layout`.
#[derive(Debug, clap::Args)]
pub struct Args {
    /// consecutive, ring or parity, for k consecutive segments; batch, for any k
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
        let layout = Layout::new(self.layout, self.params.parse()?, self.m).map_err(usage_error)?;
        let n = self.n;
        let backends = layout.backends();
        let max_n = MAX_CELLS / backends;
        if !(1..=max_n).contains(&n) {
            return Err(usage_error(format!(
                "n is {n}, but must be from 1 to {max_n} when m is {backends}"
            )));
        }

        let placement = layout.placement(Some(n as u64));
        let holders = Vec::from_iter((0..n as u64).map(|segment| placement.holders(segment)));
        let parity_matrix = parity_matrix(layout, &holders);

        // All the segments of a row share its parity pieces, so count those once for each row.
        let copies: usize = holders.iter().map(|set| set.len()).sum();
        let parity_columns = parity_matrix.iter().flat_map(|matrix| &matrix.holders);
        let parity_by_row = parity_columns.step_by(layout.params().width());
        let parity_pieces: usize = parity_by_row.map(|set| set.len()).sum();
        let storage = (copies + parity_pieces) as u64;

        let lower_bound = layout.lower_bound(n as u64);
        Ok(LayoutOutput {
            layout,
            n,
            storage,
            lower_bound,
            optimal: storage == lower_bound,
            matrix: Matrix { backends, holders },
            parity_matrix,
            comparison: Comparison::beside(layout),
        })
    }
}

/// Which backends have parity of each segment's row, given those that have `copies` of the
/// segment. `None` if the track has no parity at all.
fn parity_matrix(layout: Layout, copies: &[BackendSet]) -> Option<Matrix> {
    let mut holders = Vec::new();
    for (segment, &copy_holders) in (0..).zip(copies) {
        // A row that is not encoded has copies where its parity would be.
        holders.push(BackendSet::from_iter(layout.parity(segment)) - copy_holders);
    }
    let has_parity = holders.iter().any(|set| !set.is_empty());
    has_parity.then_some(Matrix { backends: layout.backends(), holders })
}

/// What `layout` prints.
#[derive(Serialize)]
struct LayoutOutput {
    #[serde(flatten)]
    layout: Layout,
    /// The number of segments.
    n: usize,
    /// The number of copies of all the segments together, and of parity pieces.
    storage: u64,
    /// No code for these parameters has less storage than this.
    lower_bound: u64,
    /// Whether the storage equals the lower bound.
    optimal: bool,
    /// The plain copies.
    matrix: Matrix,
    #[serde(skip_serializing_if = "Option::is_none")]
    parity_matrix: Option<Matrix>,
    comparison: Comparison,
}

impl LayoutOutput {
    /// Writes a row of segment numbers, and then a labelled row for each backend.
    fn write_grid(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut labels = Vec::new();
        for backend in 0..self.layout.backends() {
            labels.push(format!("{}-{backend}", self.layout.role(backend)));
        }
        let label_width = labels.iter().map(String::len).fold("segment".len(), usize::max);
        let cell_width = (self.n - 1).to_string().len();

        write!(f, "{:label_width$} ", "segment")?;
        for segment in 0..self.n {
            write!(f, " {segment:cell_width$}")?;
        }
        writeln!(f)?;

        for (backend, label) in labels.iter().enumerate() {
            write!(f, "{label:label_width$} ")?;
            for segment in 0..self.n {
                write!(f, " {:>cell_width$}", self.cell(backend, segment))?;
            }
            writeln!(f)?;
        }
        Ok(())
    }

    fn cell(&self, backend: usize, segment: usize) -> &'static str {
        let is_set = |matrix: &Matrix| matrix.holders[segment].contains(backend);
        if is_set(&self.matrix) {
            "1"
        } else if self.parity_matrix.as_ref().is_some_and(is_set) {
            PARITY_CELL
        } else {
            "."
        }
    }
}

impl CommandOutput for LayoutOutput {
    fn is_success(&self) -> bool {
        true
    }
}

/// The lines around the grid start with `# `, so that `verify` and `plan` can read the text back.
impl fmt::Display for LayoutOutput {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { layout, n, storage, lower_bound, .. } = self;
        let params = layout.params();
        writeln!(
            f,
            "# {kind} layout: n={n} m={m} k={k} t={t} r={r}",
            kind = layout.kind(),
            m = layout.backends(),
            k = params.k(),
            t = params.t(),
            r = params.r(),
        )?;

        self.write_grid(f)?;
        if self.parity_matrix.is_some() {
            let width = params.width();
            writeln!(f, "# {PARITY_CELL}: one parity piece for each row of {width} segments")?;
        }

        let verdict = if self.optimal { "optimal" } else { "a smaller code may exist" };
        writeln!(f, "# storage {storage}, lower bound {lower_bound}: {verdict}")?;
        write!(f, "\n{}", self.comparison)
    }
}
