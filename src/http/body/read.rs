//! Reading request bodies, with limits on their size and on how long they may stall.

use std::time::Duration;

use axum::BoxError;
use axum::body::Body;
use axum::http::HeaderMap;
use bytes::{Bytes, BytesMut};
use futures_util::stream;
use futures_util::{StreamExt, TryStreamExt};
use http_body_util::{BodyDataStream, LengthLimitError, Limited};
use hyper::body::Body as _;
use serde::de::DeserializeOwned;
use tower_http::timeout::{TimeoutBody, TimeoutError};

use super::checksum::Checksums;
use super::description::require_plain_body;
use crate::http::problem::Problem;
use crate::write::{BodyError, Chunks};

/// How long a body may send nothing. This is long because ffmpeg starts the upload of a DASH
/// segment when the segment begins, and may send no byte of it until the segment ends.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// The largest JSON body that a route takes.
const MAX_JSON_BYTES: u64 = 64 << 10;

/// What some Windows programs put at the start of a UTF-8 file.
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// Starts to read a body of at most `limit` bytes, unless its `headers` are reason to refuse it.
pub fn chunks(headers: &HeaderMap, body: Body, limit: u64) -> Result<Chunks, Problem> {
    require_plain_body(headers)?;
    let checksums = Checksums::from_headers(headers)?;
    let announced_len = body.size_hint().lower();
    if announced_len > limit {
        return Err(BodyError::TooLarge { limit }.into());
    }

    let limited = Limited::new(body, usize::try_from(limit).unwrap_or(usize::MAX));
    let chunks = Box::pin(BodyDataStream::new(TimeoutBody::new(STALL_TIMEOUT, limited)));
    let checked =
        stream::try_unfold((chunks, checksums), move |(mut chunks, mut checksums)| async move {
            let Some(chunk) = chunks.try_next().await.map_err(|error| classify(error, limit))?
            else {
                checksums.verify()?;
                return Ok(None);
            };
            checksums.update(&chunk);
            Ok(Some((chunk, (chunks, checksums))))
        });
    Ok(checked.fuse().boxed())
}

/// A whole body of at most `limit` bytes.
pub async fn whole(headers: &HeaderMap, body: Body, limit: u64) -> Result<Bytes, Problem> {
    Ok(chunks(headers, body, limit)?.try_collect::<BytesMut>().await?.freeze())
}

/// Parses a body as JSON whatever its Content-Type says, since `curl -d` sends the wrong one.
/// The error for a bad body shows `example`.
pub async fn json<T: DeserializeOwned>(
    headers: &HeaderMap,
    body: Body,
    example: &str,
) -> Result<T, Problem> {
    let text = whole(headers, body, MAX_JSON_BYTES).await?;
    let parsed = serde_json::from_slice(text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(&text));
    parsed.map_err(|error| Problem::bad_request(format!("{error}; send JSON like {example}")))
}

fn classify(error: BoxError, limit: u64) -> BodyError {
    if error.is::<LengthLimitError>() {
        BodyError::TooLarge { limit }
    } else if error.is::<TimeoutError>() {
        BodyError::Stalled(STALL_TIMEOUT)
    } else {
        BodyError::CutShort(error)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_body_ends_with_the_error_that_stopped_it() {
        let chunk = || Ok::<_, std::io::Error>("12345");
        let last_item = async |body| {
            let chunks = chunks(&HeaderMap::new(), body, 8).unwrap();
            chunks.collect::<Vec<_>>().await.pop().unwrap()
        };

        let too_large = Body::from_stream(stream::iter([chunk(), chunk(), chunk()]));
        assert!(matches!(last_item(too_large).await, Err(BodyError::TooLarge { limit: 8 })));
        let stalled = Body::from_stream(stream::iter([chunk()]).chain(stream::pending()));
        assert!(matches!(last_item(stalled).await, Err(BodyError::Stalled(_))));
        let cut = Body::from_stream(stream::iter([chunk(), Err(std::io::Error::other("reset"))]));
        assert!(matches!(last_item(cut).await, Err(BodyError::CutShort(_))));
    }
}
