//! Request bodies, with limits on their size and on how long they may stall.

use std::time::Duration;

use axum::body::Body;
use axum::http::StatusCode;
use bytes::{Bytes, BytesMut};
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use hyper::body::Body as _;
use serde::de::DeserializeOwned;
use tokio::time::timeout;

use super::Problem;
use crate::write::BodyError as Error;

/// ffmpeg opens a DASH segment's upload when the segment starts, and may send nothing until it ends.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);

const MAX_JSON_BYTES: u64 = 64 << 10;

/// The chunks of a body of at most `limit` bytes. One that is cut short ends in an error.
pub fn chunks(body: Body, limit: u64) -> BoxStream<'static, Result<Bytes, Error>> {
    let announced = body.size_hint().lower();
    let next = move |(mut body, received): (axum::body::BodyDataStream, u64)| async move {
        let too_large = || Error::TooLarge { limit };
        if announced > limit {
            return Err(too_large());
        }
        let stalled = |_| Error::Stalled(STALL_TIMEOUT);
        let cut = |error: axum::Error| Error::CutShort(error.into());
        let Some(chunk) =
            timeout(STALL_TIMEOUT, body.try_next()).await.map_err(stalled)?.map_err(cut)?
        else {
            return Ok(None);
        };
        let received = received + chunk.len() as u64;
        if received > limit { Err(too_large()) } else { Ok(Some((chunk, (body, received)))) }
    };
    stream::try_unfold((body.into_data_stream(), 0), next).fuse().boxed()
}

pub async fn whole(body: Body, limit: u64) -> Result<Bytes, Problem> {
    Ok(chunks(body, limit).try_collect::<BytesMut>().await?.freeze())
}

/// JSON under any Content-Type, since `curl -d` sends the wrong one.
pub async fn json<T: DeserializeOwned>(body: Body, example: &str) -> Result<T, Problem> {
    let text = whole(body, MAX_JSON_BYTES).await?;
    let parsed = serde_json::from_slice(text.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&text));
    parsed.map_err(|error| {
        Problem::new(StatusCode::BAD_REQUEST, format!("{error}; send JSON like {example}"))
    })
}
