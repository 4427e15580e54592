//! Closing a connection on which the client may still be sending.

use std::io;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::time::timeout;

/// How long the client's bytes are read in all, and how long they may pause.
const LINGER_TIMEOUT: Duration = Duration::from_secs(30);
const LINGER_PAUSE: Duration = Duration::from_secs(5);

/// The most bytes that are discarded at once.
const BUFFER_BYTES: usize = 16 << 10;

/// Ends our side of the connection, and discards what the client still sends until it hangs up.
///
/// Closing a socket that has unread bytes resets the connection, and the client loses the end of
/// our reply. Many clients send their whole body before they look for a reply, and would see a
/// broken pipe and not the reason for a refusal.
pub async fn linger(mut socket: impl AsyncRead + AsyncWrite + Unpin) {
    let discard = async {
        socket.shutdown().await?;
        let mut discarded = vec![0; BUFFER_BYTES];
        while timeout(LINGER_PAUSE, socket.read(&mut discarded)).await?? > 0 {}
        io::Result::Ok(())
    };
    let _ = timeout(LINGER_TIMEOUT, discard).await;
}
