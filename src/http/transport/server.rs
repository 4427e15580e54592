//! Accepting connections, within limits, until told to stop.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::connection::{Connection, Socket};
use super::handler::Handler;
use super::listener::Listener;
use super::tls::{self, Handshake};
use super::{http1, http2, refusal};
use crate::backend::mapped::descriptor_limit;

/// The most open connections. The limit is half of the process's descriptors if that is fewer.
const MAX_CONNECTIONS: usize = 8192;

/// The most HTTP/2 streams that are open on all connections together.
const MAX_STREAMS: usize = 32_768;

/// How many connections past the limit may be in the middle of being told so. Any more are closed
/// without a reply.
const MAX_REFUSALS: usize = 128;

/// How long a connection past the limit has to send its request and take the refusal.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(1);

/// The pause after a failed accept, which usually means that descriptors have run out.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// How long requests get to finish once the server is stopping.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(30);

/// What the connections of one port share.
struct Port {
    tls: Option<Arc<ServerConfig>>,
    /// A permit for each open HTTP/2 stream.
    streams: Semaphore,
    stopping: CancellationToken,
}

/// Passes requests to `handler` until `stopping`, and then waits for those in progress to finish.
pub async fn serve(listener: Listener, handler: impl Handler, stopping: &CancellationToken) {
    let Listener { tcp, tls, stop_delay } = listener;
    let streams = Semaphore::new(MAX_STREAMS);
    let port = Arc::new(Port { tls, streams, stopping: CancellationToken::new() });
    let handler = Arc::new(handler);
    let busy = Arc::new(refusal::TOO_MANY_CONNECTIONS);

    let limit = MAX_CONNECTIONS.min(descriptor_limit() / 2);
    let connections = TaskTracker::new();
    while let Some(accepted) = stopping.run_until_cancelled(tcp.accept()).await {
        match accepted {
            Ok((stream, peer)) if connections.len() < limit => {
                connections.spawn(port.serve_connection(stream, peer, handler.clone()));
            }
            Ok((stream, peer)) if connections.len() < limit + MAX_REFUSALS => {
                let refuse = port.serve_connection(stream, peer, busy.clone());
                connections.spawn(timeout(REFUSAL_TIMEOUT, refuse));
            }
            Ok((stream, _)) => drop(stream),
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }

    for (stream, peer) in close_port(tcp, limit.saturating_sub(connections.len())) {
        connections.spawn(port.serve_connection(stream, peer, handler.clone()));
    }
    connections.close();
    let _ = timeout(stop_delay, connections.wait()).await;
    port.stopping.cancel();
    if timeout(DRAIN_TIMEOUT, connections.wait()).await.is_err() {
        tracing::warn!("dropping {} connections that did not finish", connections.len());
    }
}

/// Closes the port, and returns up to `limit` connections that the kernel had queued. Their clients
/// take them to be open, and may have sent an upload already.
fn close_port(tcp: TcpListener, limit: usize) -> Vec<(TcpStream, SocketAddr)> {
    let Ok(tcp) = tcp.into_std() else { return Vec::new() };
    let accept = || {
        let (stream, peer) = tcp.accept().ok()?;
        stream.set_nonblocking(true).ok()?;
        Some((TcpStream::from_std(stream).ok()?, peer))
    };
    std::iter::from_fn(accept).take(limit).collect()
}

impl Port {
    /// The task of one connection. The connection's time of arrival is noted before the task starts.
    fn serve_connection<H: Handler>(
        self: &Arc<Self>,
        stream: TcpStream,
        peer: SocketAddr,
        handler: Arc<H>,
    ) -> impl Future<Output = ()> + use<H> {
        let port = self.clone();
        let connection = Connection::new(stream, peer, port.tls.is_some(), handler.memory());
        // Each connection has a token of its own, so that they do not contend for one lock.
        let stopping = port.stopping.child_token();

        async move {
            let Some(config) = port.tls.clone() else {
                let socket = Socket(connection.clone());
                return http1::serve(socket, &connection, &*handler, &stopping).await;
            };
            // This is boxed so that a plain connection does not pay for its size.
            let served = Box::pin(port.serve_tls(config, &connection, &*handler, &stopping));
            if let Err(error) = served.await {
                tracing::debug!("the connection from {peer} ended: {error}");
            }
        }
    }

    async fn serve_tls(
        &self,
        config: Arc<ServerConfig>,
        connection: &Arc<Connection>,
        handler: &impl Handler,
        stopping: &CancellationToken,
    ) -> io::Result<()> {
        let handshake = stopping.run_until_cancelled(tls::accept(config, connection)).await;
        match handshake.transpose()? {
            Some(Handshake::Http1(stream)) => {
                http1::serve(stream, connection, handler, stopping).await;
            }
            Some(Handshake::Http2(stream)) => {
                http2::serve(stream, connection, handler, &self.streams, stopping).await?;
            }
            Some(Handshake::NotTls) => {
                let socket = Socket(connection.clone());
                http1::serve(socket, connection, &refusal::NOT_TLS, stopping).await;
            }
            Some(Handshake::AcmeChallenge) | None => {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use axum::extract::Request;
    use axum::response::Response;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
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
        let listener = Listener::bind(([127, 0, 0, 1], 0).into()).unwrap();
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
