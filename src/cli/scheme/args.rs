//! The arguments that the commands share, and the error for a wrong one.

use std::fmt::Display;

use clap::error::ErrorKind;

use crate::ecbc::Params;

/// The flags `-k`, `-t` and `-r`.
#[derive(Debug, clap::Args)]
pub(super) struct ParamsArgs {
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

impl ParamsArgs {
    /// Checks the flags against their limits.
    pub(super) fn parse(&self) -> Result<Params, clap::Error> {
        Params::new(self.k, self.t, self.r).map_err(usage_error)
    }
}

/// An error in the arguments, for which the program exits with 2.
pub(super) fn usage_error(problem: impl Display) -> clap::Error {
    clap::Error::raw(ErrorKind::ValueValidation, format!("{problem}\n"))
}
