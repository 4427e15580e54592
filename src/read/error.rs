//! The error of the read path.

use crate::backend::{self, Overloaded};

/// Why a piece could not be read.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error(
        "no backend can supply this at the moment ({}); try again when one is back",
        .0.iter().map(|(id, error)| format!("backend {id}: {}", error.kind())).collect::<Vec<_>>().join(", ")
    )]
    Unavailable(Vec<(usize, backend::Error)>),
    #[error(transparent)]
    Overloaded(#[from] Overloaded),
}
