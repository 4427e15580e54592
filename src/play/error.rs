//! Why a playlist or a part cannot be given.

use crate::backend::Overloaded;
use crate::read;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    BadRequest(String),
    /// The title has something that the origin cannot put in an HLS playlist.
    #[error(
        "the origin cannot write HLS for this title, because {0}; play its own manifests under /media"
    )]
    Unsupported(String),
    #[error("the stream did not get that far in time; its encoder may have stopped")]
    TimedOut,
    #[error(transparent)]
    Read(#[from] read::Error),
}

impl From<Overloaded> for Error {
    fn from(overloaded: Overloaded) -> Self {
        Self::Read(overloaded.into())
    }
}
