//! Why a change was refused.

use crate::backend::Overloaded;
use crate::{catalog, manifest, read};

/// A refused change. The store is as it was, but for litter.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// What was sent is no good, and sending it again will not help.
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    TooLarge(String),
    #[error("{0}")]
    NotFound(String),
    /// Something else got in between; sending it again will help.
    #[error("{0}; try again")]
    Conflict(&'static str),
    #[error(transparent)]
    Store(#[from] catalog::Error),
    #[error(transparent)]
    Read(#[from] read::Error),
}

impl From<manifest::Error> for Error {
    fn from(error: manifest::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

impl From<Overloaded> for Error {
    fn from(overloaded: Overloaded) -> Self {
        Self::Read(overloaded.into())
    }
}
