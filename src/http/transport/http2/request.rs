//! Making an HTTP/2 request look to handlers like any other.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use axum::extract::Request;
use axum::http::HeaderValue;
use axum::http::header::{CONTENT_LENGTH, HOST};
use bytes::Bytes;
use h2::RecvStream;
use hyper::body::{Frame, SizeHint};

pub fn convert(request: Request<RecvStream>) -> Request {
    let (mut head, stream) = request.into_parts();

    // `:authority` takes the place of Host. A Host that differs makes the request malformed (RFC 9113,
    // section 8.3.1), so both are kept, and it is refused like any request with two.
    if let Some(authority) = head.uri.authority()
        && let Ok(value) = HeaderValue::from_str(authority.as_str())
        && !head.headers.get(HOST).is_some_and(|host| is_same_host(host, &value))
    {
        head.headers.append(HOST, value);
    }

    if stream.is_end_stream() {
        return Request::from_parts(head, Body::empty());
    }
    let announced = head.headers.get(CONTENT_LENGTH);
    let remaining = announced.and_then(|len| len.to_str().ok()?.parse().ok());
    Request::from_parts(head, Body::new(RequestBody { stream, remaining }))
}

/// HTTP/2 is spoken only over TLS, where a host without a port means port 443.
fn is_same_host(one: &HeaderValue, other: &HeaderValue) -> bool {
    let [one, other] = [one, other].map(HeaderValue::as_bytes);
    let [one, other] = [one, other].map(|host| host.strip_suffix(b":443").unwrap_or(host));
    one.eq_ignore_ascii_case(other)
}

/// A request's body. The client may send more of it only as fast as the handler reads.
struct RequestBody {
    stream: RecvStream,
    /// Bytes still to come, if the client has said. h2 fails a body of another length.
    remaining: Option<u64>,
}

impl hyper::body::Body for RequestBody {
    type Data = Bytes;
    type Error = h2::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, h2::Error>>> {
        let Some(bytes) = ready!(self.stream.poll_data(cx)).transpose()? else {
            return Poll::Ready(None);
        };
        self.stream.flow_control().release_capacity(bytes.len())?;
        self.remaining = self.remaining.map(|len| len.saturating_sub(bytes.len() as u64));
        Poll::Ready(Some(Ok(Frame::data(bytes))))
    }

    fn size_hint(&self) -> SizeHint {
        self.remaining.map(SizeHint::with_exact).unwrap_or_default()
    }
}
