//! Serving a connection that speaks HTTP/1.1.

use std::convert::Infallible;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use axum::body::Body;
use axum::extract::Request;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_util::sync::CancellationToken;

use super::connection::{Connection, Socket};
use super::flush_before_error::FlushBeforeError;
use super::handler::{Handler, MAX_HEAD_BYTES};
use super::head_timer::HeadTimer;
use super::linger::linger;

/// The most bytes that hyper buffers for a connection, in each direction.
const BUFFER_BYTES: usize = 128 << 10;

/// Answers the requests that come on `stream`, which is the connection's socket or TLS over it.
pub async fn serve(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    connection: &Arc<Connection>,
    handler: &impl Handler,
    stopping: &CancellationToken,
) {
    let was_refused = AtomicBool::new(false);
    let service = service_fn(|request: Request<_>| {
        connection.start_request();
        handler.handle(request.map(Body::new), connection).map(|response| {
            was_refused.store(response.status().as_u16() >= 400, Relaxed);
            Ok::<_, Infallible>(
                response.map(|body| FlushBeforeError::new(body, connection.clone())),
            )
        })
    });
    let mut http = pin!(
        http1::Builder::new()
            .timer(HeadTimer(connection.clone()))
            .max_header_size(MAX_HEAD_BYTES)
            .max_buf_size(BUFFER_BYTES)
            // ffmpeg hangs up right after its last byte, and its upload must still be committed.
            .half_close(true)
            .serve_connection(TokioIo::new(stream), service)
    );

    let mut stop = pin!(stopping.cancelled().fuse());
    let ended = std::future::poll_fn(|cx| {
        if stop.as_mut().poll(cx).is_ready() {
            http.as_mut().graceful_shutdown();
        }
        connection.poll_with_buffering(cx, |cx| http.as_mut().poll(cx))
    });
    let needs_lingering = match ended.await {
        Ok(()) => was_refused.load(Relaxed),
        Err(error) => {
            tracing::debug!("the connection from {} ended: {error}", connection.peer);
            error.is_parse()
        }
    };
    if needs_lingering {
        stopping.run_until_cancelled(linger(Socket(connection.clone()))).await;
    }
}
