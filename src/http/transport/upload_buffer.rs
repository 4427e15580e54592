//! Reading an encoder's uploads off its socket before hyper asks for them.
//!
//! ffmpeg pipelines its uploads, and exits without reading the replies. That resets the connection,
//! and whatever has not left the encoder's machine by then is lost. hyper reads a request only
//! after it has answered the one before, so the uploads are buffered here as fast as they come.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::{Buf, Bytes};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::net::TcpStream;

use crate::backend::{MemoryBudget, Reservation};

/// The most bytes that are buffered for one connection.
const MAX_BUFFERED_BYTES: usize = 96 << 20;

/// The most bytes that are read from the socket at once.
const CHUNK_BYTES: usize = 64 << 10;

/// Bytes that a client has sent, and that hyper has not read yet.
#[derive(Default)]
pub struct UploadBuffer {
    chunks: VecDeque<(Bytes, Reservation)>,
    /// The total length of `chunks`.
    len: usize,
    /// Whether the client has closed or reset the connection.
    ended: bool,
}

impl UploadBuffer {
    /// Reads all that `stream` has, as far as the limit and the memory budget allow.
    pub fn fill(&mut self, stream: &TcpStream, memory: &Arc<MemoryBudget>, cx: &mut Context<'_>) {
        while !self.ended && self.len < MAX_BUFFERED_BYTES && stream.poll_read_ready(cx).is_ready()
        {
            let Some(mut reservation) = memory.try_reserve_spare(CHUNK_BYTES) else {
                return;
            };
            let mut chunk = Vec::with_capacity(CHUNK_BYTES);
            match stream.try_read_buf(&mut chunk) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Ok(0) | Err(_) => self.ended = true,
                Ok(len) => {
                    chunk.shrink_to_fit();
                    reservation.shrink_to(len);
                    self.len += len;
                    self.chunks.push_back((chunk.into(), reservation));
                }
            }
        }
    }

    /// Gives the next bytes to hyper: buffered ones if there are any, or else those of `stream`.
    ///
    /// A reset is passed on as an ordinary end, since that is how ffmpeg leaves. hyper can still
    /// tell whether a body was cut short.
    pub fn poll_read(
        &mut self,
        stream: &mut TcpStream,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<()> {
        let Some((chunk, _)) = self.chunks.front_mut() else {
            if self.ended {
                return Poll::Ready(());
            }
            return Pin::new(stream).poll_read(cx, buffer).map(drop);
        };

        let len = chunk.len().min(buffer.remaining());
        buffer.put_slice(&chunk[..len]);
        chunk.advance(len);
        self.len -= len;
        if chunk.is_empty() {
            self.chunks.pop_front();
        }
        Poll::Ready(())
    }
}
