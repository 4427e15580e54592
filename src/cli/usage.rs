//! Errors in how a command was called.

use std::fmt::Display;

/// An error for wrong usage that clap cannot detect. It is printed like clap's own, and the program
/// exits with the same status, 2.
pub fn usage(message: impl Display) -> anyhow::Error {
    clap::Error::raw(clap::error::ErrorKind::ValueValidation, message).into()
}
