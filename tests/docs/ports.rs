//! Free ports for programs that must be told their port in advance.

use tokio::net::TcpSocket;

/// Reserves a free port on loopback for as long as the socket lives.
///
/// The socket is bound but does not listen. The kernel then gives the port to no one who asks for
/// any free port, but a server that names it and also sets `SO_REUSEADDR` can listen there.
pub fn reserve_port() -> TcpSocket {
    let socket = TcpSocket::new_v4().unwrap();
    socket.set_reuseaddr(true).unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    socket
}
