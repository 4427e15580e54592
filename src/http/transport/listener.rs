//! An open port.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpSocket};

/// Connections that the kernel queues for us: enough for a crowd of viewers who arrive at once.
const BACKLOG: u32 = 4096;

/// An open port, and whether it speaks TLS.
pub struct Listener {
    pub(super) tcp: TcpListener,
    pub(super) tls: Option<Arc<ServerConfig>>,
    pub(super) stop_delay: Duration,
}

impl Listener {
    /// Opens a port that speaks plain HTTP.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        Ok(Self { tcp: socket.listen(BACKLOG)?, tls: None, stop_delay: Duration::ZERO })
    }

    /// Makes the port speak TLS instead.
    pub fn with_tls(self, config: Arc<ServerConfig>) -> Self {
        Self { tls: Some(config), ..self }
    }

    /// Keeps connections open for `stop_delay` after the port has closed, so that a request which
    /// is on its way is still answered.
    pub fn with_stop_delay(self, stop_delay: Duration) -> Self {
        Self { stop_delay, ..self }
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}
