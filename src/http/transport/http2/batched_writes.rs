//! Putting many HTTP/2 frames into one write to the socket.
//!
//! h2 flushes after each frame of data, which would be a system call for every 16 KiB. Here frames
//! collect in rustls's buffer, until that is full or h2 has no more to send.

use std::io::{self, IoSlice, Write};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::http::transport::tls::TlsStream;

/// A TLS stream that ignores flushes. Whoever polls h2 keeps a clone, and calls
/// [`Self::poll_write_out`] after each poll. Both are in one task, so the lock is never contended.
#[derive(Clone)]
pub struct BatchedWrites(Arc<Mutex<TlsStream>>);

impl BatchedWrites {
    pub fn new(stream: TlsStream) -> Self {
        Self(Arc::new(Mutex::new(stream)))
    }

    /// Writes all that has collected to the socket.
    pub fn poll_write_out(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_flush(cx)
    }
}

impl AsyncRead for BatchedWrites {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_read(cx, buffer)
    }
}

impl AsyncWrite for BatchedWrites {
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let encrypt = || self.0.lock().get_mut().1.writer().write_vectored(slices);
        let taken = encrypt()?;
        if taken > 0 {
            return Poll::Ready(Ok(taken));
        }

        // The buffer is full.
        ready!(self.poll_write_out(cx))?;
        Poll::Ready(encrypt())
    }

    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.0.lock()).poll_shutdown(cx)
    }
}
