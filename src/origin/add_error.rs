//! The error of adding a title.

use crate::manifest::FilePath;
use crate::{package, write};

/// Why a title was not added. The store is as it was.
#[derive(Debug, thiserror::Error)]
pub enum AddError {
    #[error(transparent)]
    Package(#[from] package::Error),
    #[error("{0} changed while it was being added; add it again")]
    SourceChanged(FilePath),
    #[error(transparent)]
    Write(#[from] write::Error),
}
