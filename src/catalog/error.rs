//! Why the catalog could not be opened, read or changed.

use std::fmt;

use crate::backend;

/// A failure to read or change the catalog. Each message says what to do.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("this origin is read-only; send changes to the origin that writes")]
    ReadOnly,
    /// Another origin has written a record in a newer epoch.
    #[error(
        "another origin has taken over writing to this store; send changes there, or restart this \
         one to take writing back"
    )]
    Fenced,
    /// Another origin has claimed a newer epoch, but is not known to have written in it.
    #[error("another origin is starting to write to this store; try again")]
    Contended,
    #[error("this origin is a standby, and no other has taken the change; try again")]
    Standby,
    /// The task that was writing the change has ended, as when the process stops.
    #[error("the change was interrupted, and may not have been made; try again")]
    Interrupted,
    /// Too few backends answered to form a quorum.
    #[error(
        "{action} takes {needed} backends, and too few can be used{failures}; mend enough of them, and try again"
    )]
    TooFew { action: &'static str, needed: usize, failures: Failures },
}

/// Why a store did not open.
#[derive(Debug, thiserror::Error)]
pub enum OpenError {
    /// A later try may succeed, for example because backends are still starting.
    #[error("{0}")]
    NotYet(String),
    /// There is no store, and the options give no valid layout for a new one.
    #[error("{0}")]
    NoLayout(String),
    /// The operator must correct the options or the backends first.
    #[error(transparent)]
    Refused(#[from] anyhow::Error),
}

/// The id and the error of each backend on which a call failed.
#[derive(Clone, Debug, Default)]
pub struct Failures(pub Vec<(usize, backend::Error)>);

impl Error {
    /// Whether a backend was reached but refused the call, as a full or read-only disk does.
    pub fn is_refusal(&self) -> bool {
        let Self::TooFew { failures, .. } = self else {
            return false;
        };
        failures.0.iter().any(|(_, error)| matches!(error, backend::Error::Refused(_)))
    }
}

impl fmt::Display for Failures {
    /// Writes the failures in parentheses after a space, or nothing if there are none.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0.is_empty() {
            return Ok(());
        }
        let messages: Vec<_> =
            self.0.iter().map(|(id, error)| format!("backend {id}: {error}")).collect();
        write!(f, " ({})", messages.join("; "))
    }
}
