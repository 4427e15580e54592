//! Accepting connections, within limits, until told to stop.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use axum::body::Body;
use axum::extract::Request;
use axum::response::Response;
use futures_util::FutureExt;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connection::{Connection, Socket};
use super::head_timer::HeadTimer;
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

/// After a refusal, how long the rest of the request is read in all, and how long it may pause.
const LINGER_TIMEOUT: Duration = Duration::from_secs(30);
const LINGER_PAUSE: Duration = Duration::from_secs(5);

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
    let was_refused = AtomicBool::new(false);
    let service = service_fn(|request: Request<_>| {
        connection.start_request();
        handler.handle(request.map(Body::new), &connection).map(|response| {
            was_refused.store(response.status().as_u16() >= 400, Relaxed);
            Ok::<_, Infallible>(response)
        })
    });
    let mut http = pin!(
        http1::Builder::new()
            .timer(HeadTimer(connection.clone()))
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
    let needs_lingering = match ended.await {
        Ok(()) => was_refused.load(Relaxed),
        Err(error) => {
            tracing::debug!("the connection from {} ended: {error}", connection.peer);
            error.is_parse()
        }
    };
    if needs_lingering {
        let lingering = timeout(LINGER_TIMEOUT, linger(Socket(connection.clone())));
        stopping.run_until_cancelled(lingering).await;
    }
}

/// Reads and discards what a client still sends after its request was refused, until it hangs up.
///
/// Closing a socket that has unread bytes resets the connection. Many clients send their whole body
/// before they look for a reply, and would see a broken pipe and not the reason for the refusal.
async fn linger(mut socket: impl AsyncRead + AsyncWrite + Unpin) -> io::Result<()> {
    socket.shutdown().await?;
    let mut discarded = vec![0; BUFFER_BYTES];
    while timeout(LINGER_PAUSE, socket.read(&mut discarded)).await?? > 0 {}
    Ok(())
}

/// Tells a client that the server has too many connections.
async fn refuse(mut stream: TcpStream) -> io::Result<()> {
    const BODY: &str = r#"{"type":"about:blank","title":"Service Unavailable","status":503,"detail":"the server has too many connections; try again shortly"}"#;
    let reply = format!(
        "HTTP/1.1 503 Service Unavailable\r\nretry-after: 1\r\nconnection: close\r\ncache-control: no-store\r\n\
         access-control-allow-origin: *\r\ncontent-type: application/problem+json\r\ncontent-length: {}\r\n\r\n{BODY}",
        BODY.len()
    );
    stream.write_all(reply.as_bytes()).await?;
    linger(stream).await
}

#[cfg(test)]
mod tests {
    use tokio::time::Instant;

    use super::*;

    /// Answers every request with an empty 200, and takes those for `/push` to be an encoder's.
    struct Accepting;

    impl Handler for Accepting {
        async fn handle(&self, request: Request, connection: &Arc<Connection>) -> Response {
            if request.uri().path() == "/push" {
                connection.allow_pipelined_uploads();
            }
            Response::default()
        }
    }

    /// Sends each of `texts` once the one before has been answered, and returns for how many
    /// seconds of a paused clock the server then keeps the connection.
    async fn seconds_until_closed(texts: &[&str]) -> u64 {
        let listener = listen(([127, 0, 0, 1], 0).into()).unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        tokio::spawn(async { serve(listener, Accepting, &CancellationToken::new()).await });
        for text in texts {
            client.write_all(text.as_bytes()).await.unwrap();
            if text.ends_with("\r\n\r\n") {
                assert!(client.read(&mut [0; 1024]).await.unwrap() > 0);
            }
        }
        sleep(Duration::from_millis(100)).await;

        tokio::time::pause();
        let started = Instant::now();
        // The clock moves in small steps, or it would jump to the next timer while bytes are on
        // their way.
        while timeout(Duration::from_millis(250), client.read(&mut [0; 1024])).await.is_err() {}
        let seconds = started.elapsed().as_secs_f64();
        tokio::time::resume();
        (seconds / 10.0).round() as u64 * 10
    }

    #[tokio::test]
    async fn an_idle_connection_is_kept_for_longer_than_a_slow_head() {
        let request = "GET / HTTP/1.1\r\nhost: a\r\n\r\n";
        assert_eq!(seconds_until_closed(&[]).await, 20);
        assert_eq!(seconds_until_closed(&[request]).await, 120);
        assert_eq!(seconds_until_closed(&[request, "GET / HT"]).await, 20);
        assert_eq!(seconds_until_closed(&["PUT /push HTTP/1.1\r\nhost: a\r\n\r\n"]).await, 3600);
    }
}
