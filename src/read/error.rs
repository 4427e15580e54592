//! The error of the read path.

use crate::backend::{self, Overloaded};

/// Why a piece could not be read.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// Every holder failed. The list has each backend's id and its error.
    #[error(
        "no backend can supply this at the moment ({}); try again when one is back",
        describe_failures(.0)
    )]
    Unavailable(Vec<(usize, backend::Error)>),
    /// An index passed its checksums, but is not one.
    #[error("the title's index cannot be understood ({0}); add the title again")]
    BadIndex(String),
    #[error(transparent)]
    Overloaded(#[from] Overloaded),
}

/// Lists the failures for a viewer, without the details that only operators may see.
fn describe_failures(failures: &[(usize, backend::Error)]) -> String {
    let descriptions: Vec<_> =
        failures.iter().map(|(id, error)| format!("backend {id}: {}", error.kind())).collect();
    descriptions.join(", ")
}
