//! Accepting connections, within limits, until told to stop.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::link::{Link, Socket};
use crate::backend::MemoryBudget;
use crate::backend::mapped::descriptor_limit;

/// Or half of the process's descriptors, if that is fewer.
const MAX_CONNECTIONS: usize = 8192;

/// Connections past the limit that are being told so. Any more are just closed.
const MAX_REFUSALS: usize = 128;

/// How long a request's head may take, counted from the end of the last response. This is also how
/// long an idle connection is kept.
const HEAD_TIMEOUT: Duration = Duration::from_secs(20);
const MAX_HEAD_BYTES: usize = 32 << 10;
const BUFFER_BYTES: usize = 128 << 10;

/// How long requests get to finish once the server is stopping.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(30);

/// What a server does with requests.
pub trait Responder: Send + Sync + 'static {
    fn respond(&self, request: Request, link: &Arc<Link>) -> impl Future<Output = Response> + Send;

    /// The budget whose shortage is reason to drop stalled clients early.
    fn memory(&self) -> Option<&Arc<MemoryBudget>> {
        None
    }
}

/// Binds with a backlog that holds a crowd of viewers who all arrive at once.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

/// Serves until `stopping`, and then until the requests in progress have finished.
pub async fn serve(listener: TcpListener, responder: impl Responder, stopping: &CancellationToken) {
    let (responder, limit) = (Arc::new(responder), MAX_CONNECTIONS.min(descriptor_limit() / 2));
    let connections = TaskTracker::new();
    while let Some(accepted) = stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, peer)) if connections.len() < limit => {
                let link = Link::new(stream, peer, responder.memory().cloned());
                connections.spawn(converse(link, responder.clone(), stopping.child_token()));
            }
            Ok((stream, _)) if connections.len() < limit + MAX_REFUSALS => {
                connections.spawn(timeout(Duration::from_secs(1), refuse(stream)));
            }
            Ok(_) => {}
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
    drop(listener);
    connections.close();
    if timeout(DRAIN_TIMEOUT, connections.wait()).await.is_err() {
        tracing::warn!("dropping {} connections that did not finish", connections.len());
    }
}

async fn converse(link: Arc<Link>, responder: Arc<impl Responder>, stopping: CancellationToken) {
    let service = service_fn(|request: Request<_>| {
        link.next_request();
        responder.respond(request.map(Body::new), &link).map(Ok::<_, Infallible>)
    });
    let mut connection = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_header_size(MAX_HEAD_BYTES)
            .max_buf_size(BUFFER_BYTES)
            // ffmpeg hangs up right after its last byte, and its upload must still be committed.
            .half_close(true)
            .serve_connection(TokioIo::new(Socket(link.clone())), service)
    );
    let mut stop = pin!(stopping.cancelled().fuse());
    let ended = std::future::poll_fn(|cx| {
        if stop.as_mut().poll(cx).is_ready() {
            connection.as_mut().graceful_shutdown();
        }
        link.around(cx, |cx| connection.as_mut().poll(cx))
    });
    if let Err(error) = ended.await {
        tracing::debug!("the connection from {} ended: {error}", link.peer);
    }
}

async fn refuse(mut stream: TcpStream) -> io::Result<()> {
    const BODY: &str = r#"{"type":"about:blank","title":"Service Unavailable","status":503,"detail":"the server has too many connections; try again shortly"}"#;
    let reply = format!(
        "HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\ncache-control: no-store\r\n\
         access-control-allow-origin: *\r\ncontent-type: application/problem+json\r\ncontent-length: {}\r\n\r\n{BODY}",
        BODY.len()
    );
    // Closing with the request unread would reset the connection, and the reply with it.
    let _ = stream.read(&mut vec![0; 4096]).await?;
    stream.write_all(reply.as_bytes()).await?;
    stream.shutdown().await
}
