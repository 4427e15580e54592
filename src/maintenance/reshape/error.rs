//! Why a reshape was refused.

use crate::catalog::TitleName;
use crate::ecbc::{BackendSet, ShapeError};
use crate::read;
use crate::write::Error;

/// Why the store did not take a new shape.
#[derive(Debug, thiserror::Error)]
pub enum ReshapeError {
    /// No layout has the requested k, t, r and m.
    #[error(transparent)]
    Shape(#[from] ShapeError),
    #[error("there is no backend {id} to drain; `stripecast status` lists them")]
    NoSuchBackend { id: usize },
    /// Ids are never used twice, and the store has none left.
    #[error(
        "a store can have {} backends in its lifetime, and this one has had them",
        BackendSet::CAPACITY
    )]
    OutOfBackendIds,
    #[error("this shape takes {needed} backends and would have {remaining}; add more with --add")]
    TooFewBackends { needed: usize, remaining: usize },
    /// A new backend could not be reached, was not free to join, or refused the catalog.
    #[error("cannot add {address}: {cause:#}")]
    CannotAdd { address: String, cause: anyhow::Error },
    #[error("the index of {:?} cannot be read, so it cannot be moved: {cause}", name.as_str())]
    UnreadableTitle { name: TitleName, cause: read::Error },
    /// The new roster could not be committed, or its pieces could not be moved.
    #[error(transparent)]
    Write(#[from] Error),
}

impl From<crate::catalog::Error> for ReshapeError {
    fn from(error: crate::catalog::Error) -> Self {
        Self::Write(error.into())
    }
}
