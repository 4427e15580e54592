//! Making a change depend on what is stored, as `If-Match` and the like ask.

use crate::catalog::Date;

/// A hash of a file's or a title's content. Clients see it as an ETag.
pub type Digest = [u8; 16];

/// The versions that a condition names.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Versions {
    /// Whatever is stored, as long as something is.
    Any,
    OneOf(Vec<Digest>),
}

/// What must be true of a file or a title for a change to it to go ahead. The default is nothing.
///
/// It is checked inside the transaction that commits the change, so that of two changes which
/// depend on the same version, only one can succeed.
#[derive(Clone, Debug, Default)]
pub struct Precondition {
    /// What is stored must be one of these.
    pub is: Option<Versions>,
    /// What is stored must not be one of these.
    pub is_not: Option<Versions>,
    /// What is stored must not be newer than this. It counts only if [`Self::is`] is `None`.
    pub unmodified_since: Option<Date>,
}

/// What is stored is not what a change depends on.
#[derive(Debug, thiserror::Error)]
#[error(
    "what is stored does not meet the request's If-Match, If-None-Match or If-Unmodified-Since, \
     so nothing was changed; fetch it again, or leave the header out"
)]
pub struct PreconditionFailed;

impl Precondition {
    /// Checks the condition. `stored` gives the digest of what is stored now, if anything is, and
    /// `modified` is its date.
    pub fn check(
        &self,
        modified: Option<Date>,
        stored: impl Fn() -> Option<Digest>,
    ) -> Result<(), PreconditionFailed> {
        let matches = |versions: &Versions| match (versions, stored()) {
            (_, None) => false,
            (Versions::Any, Some(_)) => true,
            (Versions::OneOf(digests), Some(stored)) => digests.contains(&stored),
        };
        let is_expected = match &self.is {
            Some(versions) => matches(versions),
            None => modified.zip(self.unmodified_since).is_none_or(|(date, since)| date <= since),
        };
        let holds = is_expected && !self.is_not.as_ref().is_some_and(matches);
        if holds { Ok(()) } else { Err(PreconditionFailed) }
    }
}
