//! Why some files cannot become a title.

use crate::catalog::TooManyFiles;

/// What is wrong with a title's source. Sending the same source again will not help.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Invalid(String),
    #[error(transparent)]
    Manifest(#[from] crate::manifest::Error),
    #[error(transparent)]
    TooManyFiles(#[from] TooManyFiles),
}
