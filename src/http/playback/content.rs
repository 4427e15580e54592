//! Stored bytes as a response: the part that files and windows have in common.

use std::ops::Range;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_RANGE, CONTENT_TYPE, ETAG, VARY,
};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use futures_util::StreamExt;
use hyper::body::{Frame, SizeHint};

use crate::catalog::Date;
use crate::http::compression::Encoding;
use crate::http::conditions::{Selection, Validators, etag, gzip_etag, select};
use crate::http::dates::add_last_modified;
use crate::http::problem::Problem;
use crate::http::transport::Connection;
use crate::read::{self, Content, Reader};

/// Room for a response's own headers and those that layers add, so that the map need not grow.
const HEADER_CAPACITY: usize = 16;

/// What is known about a file or a window before any of its bytes are read.
pub struct Representation {
    pub len: u64,
    /// A hash of the content, which becomes the ETag.
    pub digest: [u8; 16],
    pub modified: Option<Date>,
    pub content_type: HeaderValue,
    pub cache_control: HeaderValue,
    /// The encoding that was chosen for this request. `None` if the content is never compressed.
    pub encoding: Option<Encoding>,
}

impl Representation {
    /// Applies the conditions and the range of `request`. Returns the response without its body,
    /// and the range of bytes that belongs in the body, if it has one. A compressed response is
    /// completed by [`set_compressed_body`].
    pub fn answer(self, request: &Head) -> Result<(Response, Option<Range<u64>>), Problem> {
        let encoding = self.encoding.unwrap_or(Encoding::Identity);
        let etag = match encoding {
            Encoding::Identity => etag(self.digest),
            Encoding::Gzip => gzip_etag(self.digest),
        };
        let validators = Validators { etag, modified: self.modified };
        let (status, range) = match select(&request.method, &request.headers, &validators, self.len)
        {
            Selection::Whole => (StatusCode::OK, Some(0..self.len)),
            Selection::Part(range) => (StatusCode::PARTIAL_CONTENT, Some(range)),
            Selection::NotModified => (StatusCode::NOT_MODIFIED, None),
            Selection::PreconditionFailed => {
                let detail = "this has changed; fetch it without If-Match or If-Unmodified-Since";
                return Err(Problem::new(StatusCode::PRECONDITION_FAILED, detail));
            }
            Selection::Unsatisfiable => {
                let detail = format!("the range is outside these {} bytes", self.len);
                return Err(Problem::unsatisfiable("bytes", self.len, detail));
            }
        };

        let mut headers = HeaderMap::with_capacity(HEADER_CAPACITY);
        headers.insert(ETAG, validators.etag);
        if let Some(modified) = self.modified {
            add_last_modified(&mut headers, modified, Date::now());
        }
        headers.insert(CACHE_CONTROL, self.cache_control);
        if self.encoding.is_some() {
            headers.insert(VARY, const { HeaderValue::from_static("Accept-Encoding") });
        }
        if let Some(Range { start, end }) = range {
            headers.insert(CONTENT_TYPE, self.content_type);
            encoding.add_header(&mut headers);
            if encoding == Encoding::Identity {
                headers.insert(ACCEPT_RANGES, const { HeaderValue::from_static("bytes") });
            }
            if status == StatusCode::PARTIAL_CONTENT {
                let content_range = format!("bytes {start}-{}/{}", end - 1, self.len);
                headers.insert(CONTENT_RANGE, header(content_range));
            }
        }
        let is_head = request.method == Method::HEAD;
        if is_head && range.is_some() {
            // Otherwise the router would give the length of the empty body.
            headers.insert(CONTENT_LENGTH, self.len.into());
        }

        let mut response = Response::new(Body::empty());
        *response.status_mut() = status;
        *response.headers_mut() = headers;
        Ok((response, if is_head { None } else { range }))
    }

    /// The whole response to `request`, for content that is in memory as `text`.
    pub async fn answer_with_text(
        self,
        reader: &Reader,
        request: &Head,
        text: Bytes,
    ) -> Result<Response, Problem> {
        if self.encoding != Some(Encoding::Gzip) {
            return self.answer_with_plain_text(request, text);
        }
        let digest = self.digest;
        let (mut response, _) = self.answer(request)?;
        if response.status() == StatusCode::OK {
            let compressed = reader.gzip(digest, vec![text]).await?;
            set_compressed_body(&mut response, request, compressed);
        }
        Ok(response)
    }

    /// As [`Self::answer_with_text`], for a representation that is not compressed.
    pub fn answer_with_plain_text(self, request: &Head, text: Bytes) -> Result<Response, Problem> {
        let (mut response, range) = self.answer(request)?;
        if let Some(range) = range {
            *response.body_mut() = text.slice(range.start as usize..range.end as usize).into();
        }
        Ok(response)
    }
}

/// Gives `response` its `compressed` body, or only that body's length if the request is a HEAD.
pub fn set_compressed_body(response: &mut Response, request: &Head, compressed: Bytes) {
    if request.method == Method::HEAD {
        response.headers_mut().insert(CONTENT_LENGTH, compressed.len().into());
    } else {
        *response.body_mut() = compressed.into();
    }
}

/// A body of exactly `len` bytes. If they cannot all be read, hyper aborts the connection.
pub fn body(content: Content, len: u64, connection: Arc<Connection>) -> Body {
    Body::new(ContentBody { content, remaining: len, connection })
}

/// A header value made from this program's own words and numbers, never from a user's text.
pub fn header(text: String) -> HeaderValue {
    HeaderValue::try_from(text).expect("the text is printable ASCII")
}

/// Stored content as a response body. It tells the connection which chunks lie in mapped files.
struct ContentBody {
    content: Content,
    /// Bytes that have not been given to hyper yet.
    remaining: u64,
    connection: Arc<Connection>,
}

impl hyper::body::Body for ContentBody {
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
        let chunk = match next {
            Some(Ok(chunk)) => chunk,
            Some(Err(error)) => {
                tracing::warn!("aborting a response: {error}");
                return Poll::Ready(Some(Err(error)));
            }
            None => return Poll::Ready(None),
        };

        self.remaining -= chunk.bytes.len() as u64;
        if let Some(mapped) = chunk.mapped {
            self.connection.will_send_from(mapped);
        }
        Poll::Ready(Some(Ok(Frame::data(chunk.bytes))))
    }

    fn is_end_stream(&self) -> bool {
        self.remaining == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.remaining)
    }
}
