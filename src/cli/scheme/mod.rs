//! The commands that need no server: `layout`, `verify` and `plan`.

mod grid;
mod layout;
pub mod matrix;
mod plan;
mod verify;

use std::fmt::Display;
use std::io::{self, BufWriter, Write};
use std::process::ExitCode;

use clap::error::ErrorKind;
use serde::Serialize;

use crate::ecbc::Params;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Draw a layout, with its storage and the best lower bound known
    #[command(after_help = layout::EXAMPLES)]
    Layout(layout::Args),
    /// Test whether a matrix serves every batch in one round
    #[command(after_help = verify::EXAMPLES)]
    Verify(verify::Args),
    /// Read segments from a matrix in the fewest rounds
    #[command(after_help = plan::EXAMPLES)]
    Plan(plan::Args),
}

impl Command {
    /// Prints the answer. Wrong usage comes back as a [`clap::Error`].
    pub fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        match self {
            Self::Layout(args) => print(&args.run()?, json),
            Self::Verify(args) => print(&args.run()?, json),
            Self::Plan(args) => print(&args.run()?, json),
        }
    }
}

#[derive(Debug, clap::Args)]
struct Promise {
    /// Segments in a batch
    #[arg(short)]
    k: usize,
    /// Reads on one backend in one round
    #[arg(short)]
    t: usize,
    /// Backends that may be down
    #[arg(short)]
    r: usize,
}

impl Promise {
    fn params(&self) -> Result<Params, clap::Error> {
        Params::new(self.k, self.t, self.r).map_err(usage)
    }
}

/// What a command found, for programs and for people.
trait Answer: Serialize + Display {
    fn is_yes(&self) -> bool;
}

fn print(answer: &impl Answer, json: bool) -> anyhow::Result<ExitCode> {
    let mut out = BufWriter::new(io::stdout().lock());
    let written = if json {
        writeln!(out, "{}", serde_json::to_string(answer)?)
    } else {
        write!(out, "{answer}")
    };
    match written.and_then(|()| out.flush()) {
        // A reader such as `head` may leave early. The answer stands.
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ if answer.is_yes() => Ok(ExitCode::SUCCESS),
        _ => Ok(ExitCode::FAILURE),
    }
}

fn usage(problem: impl Display) -> clap::Error {
    clap::Error::raw(ErrorKind::ValueValidation, format!("{problem}\n"))
}

/// Numbers as a LIST, so that they can be pasted into another command.
fn list(numbers: impl IntoIterator<Item = usize>) -> String {
    let numbers = Vec::from_iter(numbers);
    let runs = numbers.chunk_by(|a, b| a + 1 == *b).map(|run| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    });
    Vec::from_iter(runs).join(",")
}
