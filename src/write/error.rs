//! Why a change was refused.

use std::time::Duration;

use super::precondition::PreconditionFailed;
use crate::backend::Overloaded;
use crate::{catalog, read};

/// A change that could not be made. The store is as it was, apart from any orphans.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Another change was committed while this one was under way. It can be sent again.
    #[error("{0}; try again")]
    Conflict(#[from] Conflict),
    /// Too few backends took the change, or this origin may not write.
    #[error(transparent)]
    Store(#[from] catalog::Error),
    /// Something that the change builds on could not be read.
    #[error(transparent)]
    Read(#[from] read::Error),
    #[error(transparent)]
    Precondition(#[from] PreconditionFailed),
}

/// What happened between the start of a change and its commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Conflict {
    #[error("another origin may have written in the meantime")]
    EpochChanged,
    #[error("a backend was drained in the meantime")]
    BackendDrained,
    #[error("the title was replaced in the meantime")]
    TitleReplaced,
    #[error("the shape was changed in the meantime")]
    ShapeChanged,
    #[error("another reshape is starting")]
    ReshapeStarting,
    #[error("too many backends are out for the new shape; bring them back or drain them")]
    TooManyBackendsOut,
}

/// Why the body of an upload did not arrive whole.
#[derive(Debug, thiserror::Error)]
pub enum BodyError {
    #[error("this body may be {limit} bytes at most")]
    TooLarge { limit: u64 },
    #[error("the body does not match its {0} header; send it again")]
    WrongChecksum(&'static str),
    #[error("the body stalled for {0:?}; send it again")]
    Stalled(Duration),
    #[error("the body was cut short ({}); send it again", crate::backend::client::cause(&**.0))]
    CutShort(Box<dyn std::error::Error + Send + Sync>),
}

impl From<Overloaded> for Error {
    fn from(overloaded: Overloaded) -> Self {
        Self::Read(overloaded.into())
    }
}
