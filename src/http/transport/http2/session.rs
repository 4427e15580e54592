//! One HTTP/2 connection, from its preface to its end, and the limits on it.
//!
//! The connection and all its streams run in one task, so no byte passes between threads.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::extract::Request;
use axum::http::header::EXPECT;
use axum::http::{Method, StatusCode};
use axum::response::Response;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use h2::server::SendResponse;
use h2::{Reason, RecvStream};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, Sleep, sleep_until, timeout_at};
use tokio_util::sync::CancellationToken;

use super::batched_writes::BatchedWrites;
use super::request;
use super::response::{self, OutgoingChunk};
use crate::http::transport::connection::Connection;
use crate::http::transport::handler::{Handler, MAX_HEAD_BYTES};
use crate::http::transport::head_wait::{HeadWait, poll_deadline};
use crate::http::transport::linger::linger;
use crate::http::transport::tls::TlsStream;

/// The most streams that a client may have open on one connection.
const MAX_STREAMS: usize = 128;

/// The most handlers that run for one connection. A handler goes on after its stream is reset, so
/// without this a client could start any number by resetting each stream at once.
const MAX_HANDLERS: usize = 2 * MAX_STREAMS;

/// The most streams that a client may reset before they have been looked at, and the most that it
/// may break the protocol on. Past either limit, the connection is closed.
const MAX_RESETS: usize = MAX_STREAMS;

/// How many bytes of a request's body may wait for its handler.
const STREAM_WINDOW_BYTES: u32 = 1 << 20;

/// The same for all requests of a connection. It is several times larger, so that an upload that
/// has to wait does not hold up the others.
const CONNECTION_WINDOW_BYTES: u32 = 8 * STREAM_WINDOW_BYTES;

/// How long a client that was told to go away has to send its last requests, or to hang up.
const GOAWAY_TIMEOUT: Duration = Duration::from_secs(1);

/// A connection whose preface has been read. `A` is the future of [`answer`].
struct Session<'a, A> {
    h2: h2::server::Connection<BatchedWrites, OutgoingChunk>,
    output: BatchedWrites,
    connection: &'a Connection,
    stream_permits: &'a Semaphore,
    answers: FuturesUnordered<A>,
    /// When the connection ends if no request comes. `None` while a request is being answered.
    idle_deadline: Option<Instant>,
    /// Fires at or before `idle_deadline`. Moving it for each request would cost more.
    alarm: Pin<Box<Sleep>>,
    is_going_away: bool,
}

/// A request that has been accepted.
struct Stream<'a> {
    request: Request<RecvStream>,
    responder: SendResponse<OutgoingChunk>,
    _permit: SemaphorePermit<'a>,
}

/// Answers the requests that come on `stream`. Each takes one of `stream_permits` while it lasts.
pub async fn serve(
    stream: TlsStream,
    connection: &Arc<Connection>,
    handler: &impl Handler,
    stream_permits: &Semaphore,
    stopping: &CancellationToken,
) -> io::Result<()> {
    let output = BatchedWrites::new(stream);
    let first_deadline = connection.head_deadline();
    let handshake = h2::server::Builder::new()
        .max_concurrent_streams(MAX_STREAMS as u32)
        .max_pending_accept_reset_streams(MAX_RESETS)
        .max_local_error_reset_streams(Some(MAX_RESETS))
        .max_header_list_size(MAX_HEAD_BYTES as u32)
        .initial_window_size(STREAM_WINDOW_BYTES)
        .initial_connection_window_size(CONNECTION_WINDOW_BYTES)
        .handshake(output.clone());
    let Some(h2) = stopping.run_until_cancelled(timeout_at(first_deadline, handshake)).await else {
        return Ok(());
    };

    let mut session = Session {
        h2: h2?.map_err(io::Error::other)?,
        output: output.clone(),
        connection,
        stream_permits,
        answers: FuturesUnordered::new(),
        idle_deadline: Some(first_deadline),
        alarm: Box::pin(sleep_until(first_deadline)),
        is_going_away: false,
    };
    let start = |stream| answer(stream, connection, handler);
    let mut stop = pin!(stopping.cancelled().fuse());
    let ended = poll_fn(|cx| {
        if stop.as_mut().poll(cx).is_ready() {
            session.go_away();
        }
        session.poll(&start, cx)
    })
    .await;

    // A handler that has its whole request may be in the middle of a change, so it runs to its end.
    let Session { h2, mut answers, .. } = session;
    drop(h2);
    while answers.next().await.is_some() {}

    ended?;
    linger(output).await;
    Ok(())
}

impl<'a, A: Future<Output = ()>> Session<'a, A> {
    /// Does all that can be done now. Ready when the connection is over.
    fn poll(
        &mut self,
        start: &impl Fn(Stream<'a>) -> A,
        cx: &mut Context<'_>,
    ) -> Poll<io::Result<()>> {
        // Polling h2 both reads requests and sends what their handlers have made.
        self.poll_answers(cx);
        while let Poll::Ready(accepted) = self.h2.poll_accept(cx) {
            let Some((request, responder)) = accepted.transpose().map_err(io::Error::other)? else {
                return Poll::Ready(Ok(()));
            };
            if let Some(stream) = self.admit(request, responder) {
                self.idle_deadline = None;
                self.answers.push(start(stream));
                self.poll_answers(cx);
            }
        }
        self.poll_answers(cx);

        let written = self.output.poll_write_out(cx)?;
        if written.is_ready() && self.poll_idle(cx).is_ready() {
            if self.is_going_away {
                return Poll::Ready(Ok(()));
            }
            self.go_away();
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }

    fn poll_answers(&mut self, cx: &mut Context<'_>) {
        while !self.answers.is_empty() && self.answers.poll_next_unpin(cx).is_ready() {}
    }

    /// Refuses a stream past the limits. The client may safely send such a request again.
    fn admit(
        &self,
        request: Request<RecvStream>,
        mut responder: SendResponse<OutgoingChunk>,
    ) -> Option<Stream<'a>> {
        if self.answers.len() < MAX_HANDLERS
            && let Ok(permit) = self.stream_permits.try_acquire()
        {
            return Some(Stream { request, responder, _permit: permit });
        }
        responder.send_reset(Reason::REFUSED_STREAM);
        None
    }

    /// Ready once the connection has had no request for too long.
    fn poll_idle(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if !self.answers.is_empty() {
            return Poll::Pending;
        }
        let deadline = *self.idle_deadline.get_or_insert_with(|| {
            if self.is_going_away {
                Instant::now() + GOAWAY_TIMEOUT
            } else {
                HeadWait::Idle(Instant::now()).deadline(self.connection.is_encoder())
            }
        });
        poll_deadline(self.alarm.as_mut(), deadline, cx)
    }

    /// Tells the client to open no more streams. Those that it has opened are still answered.
    fn go_away(&mut self) {
        self.h2.graceful_shutdown();
        self.is_going_away = true;
        self.idle_deadline = None;
    }
}

async fn answer(stream: Stream<'_>, connection: &Arc<Connection>, handler: &impl Handler) {
    let Stream { request, mut responder, _permit } = stream;
    let expectation = request.headers().get(EXPECT);
    if expectation.is_some_and(|value| value.as_bytes().eq_ignore_ascii_case(b"100-continue")) {
        // Unlike on HTTP/1.1, a body that turns out to be unwanted can be stopped half way.
        let mut go_on = Response::new(());
        *go_on.status_mut() = StatusCode::CONTINUE;
        let _ = responder.send_informational(go_on);
    }

    connection.start_request();
    let is_head = request.method() == Method::HEAD;
    let response = handler.handle(request::convert(request), connection).await;
    let sent = response::send(response, is_head, responder, connection.memory.as_ref()).await;
    if let Err(error) = sent {
        tracing::debug!("a stream from {} ended: {error}", connection.peer);
    }
}
