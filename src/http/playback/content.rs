//! Stored bytes as a response: the part that files and windows have in common.

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG,
};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use futures_util::StreamExt;
use hyper::body::{Frame, SizeHint};

use super::Problem;
use super::conditions::{Selection, select};
use super::link::Link;
use crate::read::{self, Content};

/// What is known of some bytes before they are read.
pub struct Representation {
    pub len: u64,
    pub digest: [u8; 16],
    pub content_type: HeaderValue,
    pub cache_control: HeaderValue,
}

impl Representation {
    /// The head of the response to `request`, and the bytes that its body is to have, if any.
    pub fn answer(self, request: &Head) -> Result<(Response, Option<Range<u64>>), Problem> {
        let etag = etag(self.digest);
        let (status, range) =
            match select(&request.method, &request.headers, etag.as_bytes(), self.len) {
                Selection::Whole => (StatusCode::OK, Some(0..self.len)),
                Selection::Part(range) => (StatusCode::PARTIAL_CONTENT, Some(range)),
                Selection::NotModified => (StatusCode::NOT_MODIFIED, None),
                Selection::PreconditionFailed => {
                    return Err(Problem::new(
                        StatusCode::PRECONDITION_FAILED,
                        "this has changed; fetch it again without If-Match",
                    ));
                }
                Selection::Unsatisfiable => {
                    return Err(Problem::unsatisfiable(
                        "bytes",
                        self.len,
                        format!("the range is outside these {} bytes", self.len),
                    ));
                }
            };
        // With room for the headers that every reply to a player gets later.
        let mut headers = HeaderMap::with_capacity(12);
        headers.insert(ETAG, etag);
        headers.insert(CACHE_CONTROL, self.cache_control);
        if let Some(Range { start, end }) = range {
            headers.insert(CONTENT_TYPE, self.content_type);
            headers.insert(ACCEPT_RANGES, const { HeaderValue::from_static("bytes") });
            if status == StatusCode::PARTIAL_CONTENT {
                headers.insert(
                    CONTENT_RANGE,
                    header(format!("bytes {start}-{}/{}", end - 1, self.len)),
                );
            }
            if request.method == Method::HEAD {
                headers.insert(CONTENT_LENGTH, (end - start).into());
            }
        }
        let mut response = Response::new(Body::empty());
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        Ok((response, range.filter(|_| request.method != Method::HEAD)))
    }
}

/// A body of exactly `len` bytes. If they cannot all be had, hyper aborts the connection.
pub fn body(content: Content, len: u64, link: &Arc<Link>) -> Body {
    Body::new(Sending { content, left: len, link: link.clone() })
}

pub fn max_age(seconds: u32) -> HeaderValue {
    header(format!("max-age={seconds}"))
}

/// A header of our own words and numbers.
pub fn header(text: String) -> HeaderValue {
    HeaderValue::try_from(text).expect("the text is printable ASCII")
}

fn etag(digest: [u8; 16]) -> HeaderValue {
    let mut text = [b'"'; 34];
    for (pair, byte) in text[1..].chunks_exact_mut(2).zip(digest) {
        pair.copy_from_slice(
            &[byte >> 4, byte & 15].map(|digit| b"0123456789abcdef"[usize::from(digit)]),
        );
    }
    HeaderValue::from_bytes(&text).expect("the text is printable ASCII")
}

struct Sending {
    content: Content,
    left: u64,
    link: Arc<Link>,
}

impl hyper::body::Body for Sending {
    type Data = Bytes;
    type Error = read::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, read::Error>>> {
        let next = match &mut self.content {
            Content::Whole(chunks) => chunks.pop_front().map(Ok),
            Content::Streamed(chunks) => ready!(chunks.poll_next_unpin(cx)),
        };
        Poll::Ready(next.map(|chunk| {
            let chunk =
                chunk.inspect_err(|error| tracing::warn!("aborting a response: {error}"))?;
            self.left -= chunk.bytes.len() as u64;
            chunk.mapped.into_iter().for_each(|mapped| self.link.offer(mapped));
            Ok(Frame::data(chunk.bytes))
        }))
    }

    fn is_end_stream(&self) -> bool {
        self.left == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.left)
    }
}
