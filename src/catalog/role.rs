//! Whether an origin may write to its store.

use super::Error;

/// What an origin does with a change, at one moment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It makes the change.
    Writer,
    /// It leaves the change to the writer, and will take over if the writer falls silent.
    Standby,
    /// It was started as read-only.
    ReadOnly,
    /// It was a writer and no standby, and another origin has taken over. This lasts until a restart.
    Fenced,
}

impl Role {
    /// Fails, with the reason, unless this is the writer's role.
    pub fn writable(self) -> Result<(), Error> {
        match self {
            Self::Writer => Ok(()),
            Self::Standby => Err(Error::Standby),
            Self::ReadOnly => Err(Error::ReadOnly),
            Self::Fenced => Err(Error::Fenced),
        }
    }
}
