//! The TLS handshake of a new connection.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use rustls::ServerConfig;
use tokio::io::AsyncWriteExt;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::connection::{Connection, Socket, TLS_BUFFER_BYTES};
use crate::tls::{ALPN_ACME, ALPN_HTTP2};

/// How long a client has for the whole handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// The first byte of a TLS handshake (RFC 8446, section 5.1). No HTTP request starts with it.
const HANDSHAKE_RECORD: u8 = 22;

pub type TlsStream = tokio_rustls::server::TlsStream<Socket>;

/// What a client turned out to speak.
pub enum Handshake {
    Http1(TlsStream),
    Http2(TlsStream),
    /// An ACME authority, which wanted only the handshake.
    AcmeChallenge,
    /// Nothing has been read from the connection.
    NotTls,
}

pub async fn accept(
    config: Arc<ServerConfig>,
    connection: &Arc<Connection>,
) -> io::Result<Handshake> {
    let handshake = async {
        if connection.peek_byte().await? != HANDSHAKE_RECORD {
            return Ok(Handshake::NotTls);
        }

        let mut stream = TlsAcceptor::from(config).accept(Socket(connection.clone())).await?;
        let (_, session) = stream.get_mut();
        session.set_buffer_limit(Some(TLS_BUFFER_BYTES));
        match session.alpn_protocol() {
            Some(ALPN_HTTP2) => Ok(Handshake::Http2(stream)),
            Some(ALPN_ACME) => stream.shutdown().await.map(|()| Handshake::AcmeChallenge),
            _ => Ok(Handshake::Http1(stream)),
        }
    };
    timeout(HANDSHAKE_TIMEOUT, handshake).await?
}
