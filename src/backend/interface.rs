//! The trait that every kind of backend implements, with its errors and limits.

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::stream::BoxStream;

use super::key::Key;

/// The largest object that a backend is asked to keep.
pub const MAX_OBJECT_BYTES: usize = 8 << 20;

/// The most names in one listing: twice the pieces that a title can have.
pub const MAX_LISTING: usize = 8_000_000;

/// An object's bytes as they arrive. Nothing has checked them yet.
pub type Chunks = BoxStream<'static, Result<Bytes, Error>>;

/// A store of small objects. A call may never return, so [`Member`](super::Member) adds deadlines.
#[async_trait]
pub trait Backend: Send + Sync + 'static {
    /// Starts to read an object.
    async fn get(&self, key: &Key) -> Result<Chunks, Error>;

    /// Writes an object, whole or not at all. It is durable once this returns.
    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error>;

    /// Removes an object. Removing what is not there succeeds.
    async fn delete(&self, key: &Key) -> Result<(), Error>;

    /// The names directly under `folder`, of objects and folders alike, in any order.
    async fn list(&self, folder: &Key) -> Result<Vec<String>, Error>;
}

/// Why a call to a backend failed. The variants differ in what the caller should do next.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The backend works, but does not have the object.
    #[error("the object is missing")]
    Missing,
    /// Either the copy or the backend is bad.
    #[error("the object is damaged: {0}")]
    Corrupt(String),
    /// The backend is dead, hung or cut off, or it cannot read this one object.
    #[error("no answer: {0}")]
    Unreachable(String),
    /// The backend is overloaded, or the connection broke. The same call may well succeed soon.
    #[error("failing for now: {0}")]
    Temporary(String),
    /// The backend rejected the call: it is full, is read-only or needs other credentials.
    #[error("refused: {0}")]
    Refused(String),
}

impl Error {
    /// Whether the object needs to be written again. Any other error may be the backend's as a
    /// whole, and [`diagnose`](super::diagnose()) finds out.
    pub fn is_damage(&self) -> bool {
        matches!(self, Self::Missing | Self::Corrupt(_))
    }

    /// One word for viewers. The full text may hold an address, which only operators may see.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Missing => "missing",
            Self::Corrupt(_) => "corrupt",
            Self::Unreachable(_) | Self::Temporary(_) => "unreachable",
            Self::Refused(_) => "refused",
        }
    }
}
