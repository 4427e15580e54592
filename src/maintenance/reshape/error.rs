//! Why a reshape was refused.

use crate::write::Error;

/// Why the store did not take a new shape.
#[derive(Debug, thiserror::Error)]
pub enum ReshapeError {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Write(#[from] Error),
}

impl From<crate::catalog::Error> for ReshapeError {
    fn from(error: crate::catalog::Error) -> Self {
        Self::Write(error.into())
    }
}
