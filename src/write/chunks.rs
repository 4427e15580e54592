//! The type of a request's body, as it is handed to whatever stores it.

use bytes::Bytes;
use futures_util::stream::BoxStream;

use super::error::BodyError;

/// A body as it arrives. One that is too large, stalls, is cut short or fails a checksum gives one
/// error, and then nothing more.
pub type Chunks = BoxStream<'static, Result<Bytes, BodyError>>;
