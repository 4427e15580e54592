//! Sending what a reply has so far before its body's failure ends an HTTP/1.1 connection.
//!
//! When a body fails, hyper closes the connection and drops all that it has not yet written. That
//! can include the reply's head, and the client then cannot tell a broken reply from a dead server.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::Body;
use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use hyper::body::{Frame, SizeHint};

use super::connection::Connection;

/// A reply's body, whose error is held back until the connection has been flushed. A client that
/// does not read is dropped as it would be at any other time.
pub enum FlushBeforeError {
    Sending {
        body: Body,
        connection: Arc<Connection>,
    },
    /// Gives the body's error after the flush.
    Failed(BoxFuture<'static, axum::Error>),
}

impl FlushBeforeError {
    pub fn new(body: Body, connection: Arc<Connection>) -> Self {
        Self::Sending { body, connection }
    }
}

impl hyper::body::Body for FlushBeforeError {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        match &mut *self {
            Self::Sending { body, connection } => match ready!(Pin::new(body).poll_frame(cx)) {
                Some(Err(error)) => {
                    *self = Self::Failed(connection.next_flush().map(|()| error).boxed());
                    self.poll_frame(cx)
                }
                frame => Poll::Ready(frame),
            },
            Self::Failed(error) => error.poll_unpin(cx).map(|error| Some(Err(error))),
        }
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Sending { body, .. } => body.is_end_stream(),
            Self::Failed(_) => false,
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Sending { body, .. } => body.size_hint(),
            Self::Failed(_) => SizeHint::default(),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::io;

    use axum::extract::Request;
    use axum::http::header::CONTENT_LENGTH;
    use axum::response::{IntoResponse, Response};
    use futures_util::stream;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpStream;
    use tokio_util::sync::CancellationToken;

    use super::*;
    use crate::http::transport::{Handler, Listener, serve};

    /// Promises one byte more than `len`, and fails in place of that byte.
    struct Failing {
        len: usize,
    }

    impl Handler for Failing {
        async fn handle(&self, _: Request, _: &Arc<Connection>) -> Response {
            let chunks = [Ok(vec![b'x'; self.len]), Err(io::Error::other("a read failed"))];
            let body = Body::from_stream(stream::iter(chunks));
            ([(CONTENT_LENGTH, self.len + 1)], body).into_response()
        }
    }

    #[tokio::test]
    async fn a_reply_whose_body_fails_keeps_its_head_and_all_its_earlier_bytes() {
        // The last is more than a socket takes at once.
        for len in [0, 2000, 16 << 20] {
            let listener = Listener::bind(([127, 0, 0, 1], 0).into()).unwrap();
            let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
            tokio::spawn(async move {
                serve(listener, Failing { len }, &CancellationToken::new()).await;
            });

            client.write_all(b"GET / HTTP/1.1\r\nhost: a\r\n\r\n").await.unwrap();
            let mut reply = String::new();
            client.read_to_string(&mut reply).await.unwrap();

            let (head, body) = reply.split_once("\r\n\r\n").expect("the reply has a head");
            assert!(head.starts_with("HTTP/1.1 200"), "{head}");
            assert_eq!(body.len(), len);
        }
    }
}
