//! Sending a response on an HTTP/2 stream, and giving up on a stream that the client does not read.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll};

use axum::body::Body;
use axum::http::StatusCode;
use axum::http::header::{CONNECTION, CONTENT_LENGTH, DATE};
use axum::response::Response;
use bytes::{Buf, Bytes};
use futures_util::task::AtomicWaker;
use h2::server::SendResponse;
use h2::{Reason, SendStream};
use hyper::body::Body as _;

use crate::backend::MemoryBudget;
use crate::catalog::Date;
use crate::http::dates;
use crate::http::transport::stall::StallTimer;

/// A chunk of a body that h2 has been given. It reports on its way out.
pub struct OutgoingChunk {
    bytes: Bytes,
    progress: Arc<Progress>,
}

/// What has become of the chunk that a stream is sending.
#[derive(Default)]
struct Progress {
    /// Set whenever h2 sends a part of it.
    has_advanced: AtomicBool,
    /// Set when h2 has let go of it.
    is_done: AtomicBool,
    waker: AtomicWaker,
}

/// Sends `response`. If its body fails or its client stalls, the stream is reset.
pub async fn send(
    response: Response,
    is_head: bool,
    mut responder: SendResponse<OutgoingChunk>,
    memory: Option<&Arc<MemoryBudget>>,
) -> Result<(), h2::Error> {
    let (mut head, body) = response.into_parts();
    head.headers.remove(CONNECTION);
    head.headers.insert(DATE, dates::format(Date::now()));
    let allows_body = !matches!(head.status, StatusCode::NO_CONTENT | StatusCode::NOT_MODIFIED);
    // The router empties the body of a reply to HEAD, so a length of 0 then says nothing.
    if allows_body
        && let Some(len) = body.size_hint().exact()
        && !(is_head && len == 0)
    {
        head.headers.entry(CONTENT_LENGTH).or_insert(len.into());
    }

    let has_body = allows_body && !is_head && !body.is_end_stream();
    let mut stream = responder.send_response(Response::from_parts(head, ()), !has_body)?;
    if has_body && let Err(reason) = send_body(body, &mut stream, memory).await {
        stream.send_reset(reason);
    }
    Ok(())
}

/// Gives h2 one chunk at a time, so that a stream holds no more memory than an HTTP/1.1 reply does.
async fn send_body(
    mut body: Body,
    stream: &mut SendStream<OutgoingChunk>,
    memory: Option<&Arc<MemoryBudget>>,
) -> Result<(), Reason> {
    let progress = Arc::<Progress>::default();
    let mut stall = StallTimer::holding(0);
    loop {
        let bytes = poll_fn(|cx| poll_chunk(&mut body, stream, cx)).await?;
        let is_last = bytes.is_none() || body.is_end_stream();
        let chunk = OutgoingChunk { bytes: bytes.unwrap_or_default(), progress: progress.clone() };
        stream.send_data(chunk, is_last).map_err(|_| Reason::CANCEL)?;

        stall.reset();
        poll_fn(|cx| progress.poll_done(&mut stall, memory, cx)).await?;
        if is_last {
            return Ok(());
        }
    }
}

/// The body's next chunk, or `None` at its end. Fails at once if the client resets the stream.
fn poll_chunk(
    body: &mut Body,
    stream: &mut SendStream<OutgoingChunk>,
    cx: &mut Context<'_>,
) -> Poll<Result<Option<Bytes>, Reason>> {
    match Pin::new(body).poll_frame(cx) {
        Poll::Ready(Some(Ok(frame))) => Poll::Ready(Ok(frame.into_data().ok())),
        Poll::Ready(Some(Err(_))) => Poll::Ready(Err(Reason::INTERNAL_ERROR)),
        Poll::Ready(None) => Poll::Ready(Ok(None)),
        Poll::Pending => stream.poll_reset(cx).map(|_| Err(Reason::CANCEL)),
    }
}

impl Progress {
    /// Ready once h2 has let go of the chunk, or has sent none of it for too long.
    fn poll_done(
        &self,
        stall: &mut StallTimer,
        memory: Option<&Arc<MemoryBudget>>,
        cx: &mut Context<'_>,
    ) -> Poll<Result<(), Reason>> {
        self.waker.register(cx.waker());
        if self.is_done.swap(false, SeqCst) {
            return Poll::Ready(Ok(()));
        }
        if self.has_advanced.swap(false, SeqCst) {
            stall.reset();
        }
        stall.poll_expired(cx, memory).map(|()| Err(Reason::CANCEL))
    }
}

impl Buf for OutgoingChunk {
    fn remaining(&self) -> usize {
        self.bytes.len()
    }

    fn chunk(&self) -> &[u8] {
        &self.bytes
    }

    fn advance(&mut self, count: usize) {
        self.bytes.advance(count);
        self.progress.has_advanced.store(true, SeqCst);
    }
}

impl Drop for OutgoingChunk {
    fn drop(&mut self) {
        self.progress.is_done.store(true, SeqCst);
        self.progress.waker.wake();
    }
}
