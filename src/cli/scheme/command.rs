//! Chooses and runs one of the commands.

use std::process::ExitCode;

use super::output::print;
use super::{layout, plan, verify};

/// The commands that work on layouts and matrix files, without a server.
#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Draw a layout with its storage, and compare consecutive, ring and parity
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
    /// Runs the command and prints its output. A wrong argument is returned as a [`clap::Error`].
    pub fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        match self {
            Self::Layout(args) => print(&args.run()?, json),
            Self::Verify(args) => print(&args.run()?, json),
            Self::Plan(args) => print(&args.run()?, json),
        }
    }
}
