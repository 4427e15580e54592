//! Why the catalog could not be opened, read or changed.

use std::fmt;

use crate::backend;

/// A failure to read or change the catalog. Each message says what to do.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("this origin is read-only; send changes to the origin that writes")]
    ReadOnly,
    #[error(
        "another origin has taken over writing to this store; send changes there, or restart this \
         one to take writing back"
    )]
    Fenced,
    #[error("another origin is starting to write to this store; try again")]
    Contended,
    #[error(
        "{action} takes {needed} backends, and too few can be used{failures}; mend enough of them, and try again"
    )]
    TooFew { action: &'static str, needed: usize, failures: Failures },
}

/// Why a store did not open.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// Worth another try: backends may be on their way.
    #[error("{0}")]
    NotYet(String),
    /// There is no store, and what was asked for cannot be made.
    #[error("{0}")]
    NoShape(String),
    #[error(transparent)]
    Refused(#[from] anyhow::Error),
}

/// What went wrong on each backend.
#[derive(Clone, Debug, Default)]
pub struct Failures(pub Vec<(usize, backend::Error)>);

impl Error {
    /// Whether disks that are full or read-only are to blame, rather than ones that are away.
    pub fn is_refusal(&self) -> bool {
        let refused = |(_, error): &(_, _)| matches!(error, backend::Error::Refused(_));
        matches!(self, Self::TooFew { failures, .. } if failures.0.iter().any(refused))
    }
}

impl fmt::Display for Failures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let each: Vec<_> =
            self.0.iter().map(|(id, error)| format!("backend {id}: {error}")).collect();
        if each.is_empty() { Ok(()) } else { write!(f, " ({})", each.join("; ")) }
    }
}
