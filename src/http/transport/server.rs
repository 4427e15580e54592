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

use super::connection::{Connection, Socket};
use crate::backend::MemoryBudget;
use crate::backend::mapped::descriptor_limit;

/// The most open connections. The limit is half of the process's descriptors if that is fewer.
const MAX_CONNECTIONS: usize = 8192;

/// How many connections past the limit may be in the middle of being told so. Any more are closed
/// without a reply.
const MAX_REFUSALS: usize = 128;

/// How long a connection past the limit has to send its request and take the refusal.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(1);

/// Connections that the kernel queues for us: enough for a crowd of viewers who arrive at once.
const BACKLOG: u32 = 4096;

/// The pause after a failed accept, which usually means that descriptors have run out.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// How long a request's head may take, counted from the end of the last response. This is also how
/// long an idle connection is kept.
const HEAD_TIMEOUT: Duration = Duration::from_secs(20);

/// The largest head of a request.
const MAX_HEAD_BYTES: usize = 32 << 10;

/// The most bytes that hyper buffers for a connection, in each direction.
const BUFFER_BYTES: usize = 128 << 10;

/// How long requests get to finish once the server is stopping.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(30);

/// Binds a listener to `address`.
pub fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// What answers a server's requests.
pub trait Handler: Send + Sync + 'static {
    fn handle(
        &self,
        request: Request,
        connection: &Arc<Connection>,
    ) -> impl Future<Output = Response> + Send;

    /// The budget that a new connection's buffers count against, if there is one.
    fn memory(&self) -> Option<Arc<MemoryBudget>> {
        None
    }
}

/// Passes requests to `handler` until `stopping`, and then waits for those in progress to finish.
pub async fn serve(listener: TcpListener, handler: impl Handler, stopping: &CancellationToken) {
    let handler = Arc::new(handler);
    let limit = MAX_CONNECTIONS.min(descriptor_limit() / 2);
    let connections = TaskTracker::new();
    while let Some(accepted) = stopping.run_until_cancelled(listener.accept()).await {
        match accepted {
            Ok((stream, peer)) if connections.len() < limit => {
                let connection = Connection::new(stream, peer, handler.memory());
                let stopping = stopping.child_token();
                connections.spawn(serve_connection(connection, handler.clone(), stopping));
            }
            Ok((stream, _)) if connections.len() < limit + MAX_REFUSALS => {
                connections.spawn(timeout(REFUSAL_TIMEOUT, refuse(stream)));
            }
            Ok((stream, _)) => drop(stream),
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }

    drop(listener);
    connections.close();
    if timeout(DRAIN_TIMEOUT, connections.wait()).await.is_err() {
        tracing::warn!("dropping {} connections that did not finish", connections.len());
    }
}

async fn serve_connection(
    connection: Arc<Connection>,
    handler: Arc<impl Handler>,
    stopping: CancellationToken,
) {
    let service = service_fn(|request: Request<_>| {
        connection.start_request();
        handler.handle(request.map(Body::new), &connection).map(Ok::<_, Infallible>)
    });
    let mut http = pin!(
        http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEAD_TIMEOUT)
            .max_header_size(MAX_HEAD_BYTES)
            .max_buf_size(BUFFER_BYTES)
            // ffmpeg hangs up right after its last byte, and its upload must still be committed.
            .half_close(true)
            .serve_connection(TokioIo::new(Socket(connection.clone())), service)
    );

    let mut stop = pin!(stopping.cancelled().fuse());
    let ended = std::future::poll_fn(|cx| {
        if stop.as_mut().poll(cx).is_ready() {
            http.as_mut().graceful_shutdown();
        }
        connection.poll_with_buffering(cx, |cx| http.as_mut().poll(cx))
    });
    if let Err(error) = ended.await {
        tracing::debug!("the connection from {} ended: {error}", connection.peer);
    }
}

/// Tells a client that the server has too many connections.
async fn refuse(mut stream: TcpStream) -> io::Result<()> {
    const BODY: &str = r#"{"type":"about:blank","title":"Service Unavailable","status":503,"detail":"the server has too many connections; try again shortly"}"#;
    let reply = format!(
        "HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\ncache-control: no-store\r\n\
         access-control-allow-origin: *\r\ncontent-type: application/problem+json\r\ncontent-length: {}\r\n\r\n{BODY}",
        BODY.len()
    );
    // Read the request first. Closing with it unread would reset the connection and lose the reply.
    let _ = stream.read(&mut vec![0; 4096]).await?;
    stream.write_all(reply.as_bytes()).await?;
    stream.shutdown().await
}
