//! An open port.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpSocket};

/// Connections that the kernel queues for us: enough for a crowd of viewers who arrive at once.
const BACKLOG: u32 = 4096;

/// An open port, and whether it speaks TLS.
pub struct Listener {
    pub(super) tcp: TcpListener,
    pub(super) tls: Option<Arc<ServerConfig>>,
}

impl Listener {
    /// Opens a port that speaks plain HTTP.
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        Ok(Self { tcp: socket.listen(BACKLOG)?, tls: None })
    }

    /// Makes the port speak TLS instead.
    pub fn with_tls(self, config: Arc<ServerConfig>) -> Self {
        Self { tls: Some(config), ..self }
    }

    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.tcp.local_addr()
    }
}
