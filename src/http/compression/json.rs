//! Compressing the JSON that handlers generate.

use std::io::Write;
use std::sync::Arc;

use axum::BoxError;
use axum::body::{Body, BodyDataStream, HttpBody, to_bytes};
use axum::extract::{Request, State};
use axum::http::header::{ACCEPT_RANGES, CONTENT_ENCODING, CONTENT_TYPE, ETAG, VARY};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use flate2::Compression;
use flate2::write::GzEncoder;
use futures_util::{TryStreamExt, stream};

use super::encoding::Encoding;
use crate::backend::Reservation;
use crate::http::conditions::{digest_of, gzip_etag};
use crate::http::problem::Problem;
use crate::http::state::Server;
use crate::read::{GZIP_ENCODER_BYTES, Reader};

/// A layer that compresses the JSON in reply to a GET. Replies to changes may hold keys, and the
/// length of a compressed secret can give it away, so they are left as they are.
pub async fn compress_json(
    State(server): State<Arc<Server>>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    if !matches!(*request.method(), Method::GET | Method::HEAD) {
        return Ok(next.run(request).await);
    }
    let request_headers = request.headers().clone();
    let mut response = next.run(request).await;
    if !is_generated_json(&response) {
        return Ok(response);
    }

    response.headers_mut().append(VARY, HeaderValue::from_static("Accept-Encoding"));
    let len = response.body().size_hint().exact();
    match (Encoding::for_text(&request_headers, len), server.origin()) {
        (Encoding::Gzip, Ok(origin)) => compress(&origin.reader, response).await,
        _ => Ok(response),
    }
}

/// Whether a reply is JSON, and not a stored file. Those take ranges, or are compressed already.
fn is_generated_json(response: &Response) -> bool {
    let headers = response.headers();
    response.status() == StatusCode::OK
        && headers.get(CONTENT_TYPE).is_some_and(|name| name == "application/json")
        && !headers.contains_key(ACCEPT_RANGES)
        && !headers.contains_key(CONTENT_ENCODING)
}

/// Compresses a reply, unless memory is short: the API must go on answering under overload.
async fn compress(reader: &Reader, response: Response) -> Result<Response, Problem> {
    let Some(reservation) = reader.memory.try_reserve_spare(GZIP_ENCODER_BYTES) else {
        return Ok(response);
    };

    let (mut head, body) = response.into_parts();
    let body = if body.size_hint().exact().is_some() {
        drop(reservation);
        compress_whole(reader, body).await?
    } else {
        reader.metrics.compressions.inc();
        compress_as_sent(body, reservation)
    };

    Encoding::Gzip.add_header(&mut head.headers);
    if let Some(digest) = head.headers.get(ETAG).and_then(|tag| digest_of(tag.as_bytes())) {
        head.headers.insert(ETAG, gzip_etag(digest));
    }
    Ok(Response::from_parts(head, body))
}

/// Compresses a body that is in memory. An answer that has not changed is not compressed again.
async fn compress_whole(reader: &Reader, body: Body) -> Result<Body, Problem> {
    let text = to_bytes(body, usize::MAX).await;
    let text = text.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;

    let mut digest = [0; 16];
    blake3::Hasher::new().update(&text).finalize_xof().fill(&mut digest);
    Ok(reader.gzip(digest, vec![text]).await?.into())
}

/// Compresses a list that is written only as the client takes it, and is never in memory whole.
fn compress_as_sent(body: Body, reservation: Reservation) -> Body {
    let compressor = StreamCompressor {
        plain: body.into_data_stream(),
        encoder: Some(GzEncoder::new(Vec::new(), Compression::fast())),
        _reservation: reservation,
    };
    Body::from_stream(stream::try_unfold(compressor, |mut compressor| async {
        let chunk = compressor.next_chunk().await?;
        Ok::<_, BoxError>(chunk.map(|chunk| (chunk, compressor)))
    }))
}

/// A body that is being compressed.
struct StreamCompressor {
    plain: BodyDataStream,
    /// `None` once the body has ended.
    encoder: Option<GzEncoder<Vec<u8>>>,
    _reservation: Reservation,
}

impl StreamCompressor {
    async fn next_chunk(&mut self) -> Result<Option<Vec<u8>>, BoxError> {
        let Some(encoder) = &mut self.encoder else {
            return Ok(None);
        };
        while let Some(chunk) = self.plain.try_next().await? {
            encoder.write_all(&chunk)?;
            if !encoder.get_ref().is_empty() {
                return Ok(Some(std::mem::take(encoder.get_mut())));
            }
        }
        Ok(self.encoder.take().map(GzEncoder::finish).transpose()?)
    }
}
