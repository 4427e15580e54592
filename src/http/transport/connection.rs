//! A client's socket, with three things that hyper does not do: `sendfile`, a deadline on stalled
//! writes, and reading ahead of an encoder that will not wait.

use std::collections::VecDeque;
use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, SystemTime};

use bytes::{Buf, Bytes};
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::time::{Instant, Sleep};

use crate::backend::mapped::Mapped;
use crate::backend::{MemoryBudget, Reservation};

/// How long a client may take no bytes, and how long when others are waiting for the memory that
/// its response holds.
const STALL_TIMEOUT: Duration = Duration::from_secs(60);
const STALL_TIMEOUT_WHEN_SHORT: Duration = Duration::from_secs(1);

/// How far an encoder may be ahead of its uploads being stored.
const MAX_INBOX_BYTES: usize = 96 << 20;
const INBOX_CHUNK_BYTES: usize = 64 << 10;

/// A connection, as both hyper and the handlers see it. One task uses it, so the lock is free.
pub struct Link {
    pub peer: SocketAddr,
    wire: Mutex<Wire>,
}

/// hyper's end of a [`Link`].
pub struct Socket(pub Arc<Link>);

struct Wire {
    stream: TcpStream,
    memory: Option<Arc<MemoryBudget>>,
    /// The mappings that hyper's write buffer has slices of.
    offered: Vec<Arc<Mapped>>,
    /// Since when writes have been blocked, and the timer for looking again.
    stalled: Option<Instant>,
    timer: Option<Pin<Box<Sleep>>>,
    inbox: Option<Inbox>,
    /// Whether the present request is an encoder's.
    pushing: bool,
    accepted: SystemTime,
    requests: usize,
}

#[derive(Default)]
struct Inbox {
    chunks: VecDeque<(Bytes, Reservation)>,
    bytes: usize,
    ended: bool,
}

impl Link {
    pub fn new(
        stream: TcpStream,
        peer: SocketAddr,
        memory: Option<Arc<MemoryBudget>>,
    ) -> Arc<Self> {
        let _ = stream.set_nodelay(true);
        let wire = Wire {
            stream,
            memory,
            offered: Vec::new(),
            stalled: None,
            timer: None,
            inbox: None,
            pushing: false,
            accepted: SystemTime::now(),
            requests: 0,
        };
        Arc::new(Self { peer, wire: Mutex::new(wire) })
    }

    /// Says that bytes about to be written lie in `mapped`, and can be sent from its file.
    pub fn offer(&self, mapped: Arc<Mapped>) {
        self.wire.lock().offered.push(mapped);
    }

    /// From now on, takes in all that the client sends, and does not mind if it hears no replies.
    ///
    /// ffmpeg pipelines its uploads and exits with the replies unread. That resets the connection,
    /// and what has not left its machine by then is gone.
    pub fn allow_pipelined_uploads(&self) {
        let mut wire = self.wire.lock();
        wire.inbox.get_or_insert_default();
        wire.pushing = true;
    }

    /// Says that a new request has begun, which is not known to be an encoder's.
    pub fn next_request(&self) {
        let mut wire = self.wire.lock();
        (wire.pushing, wire.requests) = (false, wire.requests + 1);
    }

    /// When the present request began. Connections are accepted in the order that they were made,
    /// but their heads are read in any.
    pub fn request_began(&self) -> SystemTime {
        let wire = self.wire.lock();
        if wire.requests == 1 { wire.accepted } else { SystemTime::now() }
    }

    /// Runs a poll of the connection, with the inbox filled before it.
    pub fn around<T>(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let was_eager = self.wire.lock().fill_inbox(cx);
        let polled = poll(cx);
        if !was_eager && self.wire.lock().inbox.is_some() {
            cx.waker().wake_by_ref();
        }
        polled
    }
}

impl Wire {
    /// Says whether there is an inbox.
    fn fill_inbox(&mut self, cx: &mut Context<'_>) -> bool {
        let (Some(inbox), Some(memory)) = (&mut self.inbox, &self.memory) else {
            return self.inbox.is_some();
        };
        while !inbox.ended
            && inbox.bytes < MAX_INBOX_BYTES
            && self.stream.poll_read_ready(cx).is_ready()
        {
            let Some(mut charge) = memory.try_reserve_spare(INBOX_CHUNK_BYTES) else {
                break;
            };
            let mut chunk = Vec::with_capacity(INBOX_CHUNK_BYTES);
            match self.stream.try_read_buf(&mut chunk) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Ok(0) | Err(_) => inbox.ended = true,
                Ok(len) => {
                    chunk.shrink_to_fit();
                    charge.shrink_to(len);
                    inbox.bytes += len;
                    inbox.chunks.push_back((chunk.into(), charge));
                }
            }
        }
        true
    }

    fn write(&mut self, cx: &mut Context<'_>, slices: &[IoSlice<'_>]) -> Poll<io::Result<usize>> {
        #[cfg(target_os = "linux")]
        if let Some((at, mapped, offset)) = self.first_mapped(slices) {
            return send_mapped(
                &self.stream,
                cx,
                &slices[..at],
                (mapped, offset, slices[at].len()),
            );
        }
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    #[cfg(target_os = "linux")]
    fn first_mapped(&self, slices: &[IoSlice<'_>]) -> Option<(usize, &Mapped, u64)> {
        slices.iter().enumerate().filter(|(_, slice)| !slice.is_empty()).find_map(|(at, slice)| {
            self.offered.iter().find_map(|mapped| Some((at, &**mapped, mapped.offset_of(slice)?)))
        })
    }

    /// Resolves when a client that takes no bytes has been waited for long enough.
    fn poll_stalled(&mut self, cx: &mut Context<'_>) -> Poll<io::Error> {
        let since = *self.stalled.get_or_insert_with(Instant::now);
        // The timer is left running between stalls, because setting it costs more than its firing.
        let timer = self
            .timer
            .get_or_insert_with(|| Box::pin(tokio::time::sleep(STALL_TIMEOUT_WHEN_SHORT)));
        loop {
            ready!(timer.as_mut().poll(cx));
            let short = self.memory.as_ref().is_some_and(|memory| memory.is_short());
            if since.elapsed() >= if short { STALL_TIMEOUT_WHEN_SHORT } else { STALL_TIMEOUT } {
                // A reset frees the kernel's buffers too; a close would have it go on trying.
                let _ = self.stream.set_zero_linger();
                return Poll::Ready(io::Error::new(
                    io::ErrorKind::TimedOut,
                    "the client stopped reading",
                ));
            }
            timer.as_mut().reset(Instant::now() + STALL_TIMEOUT_WHEN_SHORT / 2);
        }
    }
}

/// Sends `head` if there is one, corked so that it leaves with what follows, or else the file.
#[cfg(target_os = "linux")]
fn send_mapped(
    stream: &TcpStream,
    cx: &mut Context<'_>,
    head: &[IoSlice<'_>],
    (mapped, mut offset, len): (&Mapped, u64, usize),
) -> Poll<io::Result<usize>> {
    use rustix::net::{SendAncillaryBuffer, SendFlags, sendmsg};
    loop {
        ready!(stream.poll_write_ready(cx))?;
        let sent = stream.try_io(tokio::io::Interest::WRITABLE, || {
            Ok(if head.iter().all(|slice| slice.is_empty()) {
                rustix::fs::sendfile(stream, mapped.file(), Some(&mut offset), len)?
            } else {
                sendmsg(
                    stream,
                    head,
                    &mut SendAncillaryBuffer::default(),
                    SendFlags::MORE | SendFlags::NOSIGNAL,
                )?
            })
        });
        if !matches!(&sent, Err(error) if error.kind() == io::ErrorKind::WouldBlock) {
            return Poll::Ready(sent);
        }
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let wire = &mut *self.0.wire.lock();
        let Some(inbox) = &mut wire.inbox else {
            return Pin::new(&mut wire.stream).poll_read(cx, buffer);
        };
        let Some((chunk, _)) = inbox.chunks.front_mut() else {
            // To an eager link a reset is just the end. hyper knows whether a body was cut short.
            return if inbox.ended {
                Poll::Ready(Ok(()))
            } else {
                Pin::new(&mut wire.stream).poll_read(cx, buffer).map(|_| Ok(()))
            };
        };
        let len = chunk.len().min(buffer.remaining());
        buffer.put_slice(&chunk[..len]);
        chunk.advance(len);
        inbox.bytes -= len;
        if chunk.is_empty() {
            inbox.chunks.pop_front();
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let wire = &mut *self.0.wire.lock();
        let Poll::Ready(written) = wire.write(cx, slices) else {
            return wire.poll_stalled(cx).map(Err);
        };
        wire.stalled = None;
        Poll::Ready(match written {
            // More uploads may be waiting to be read, so a reply that is lost is no reason to stop.
            Err(_) if wire.pushing => Ok(slices.iter().map(|slice| slice.len()).sum()),
            written => written,
        })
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

    /// hyper flushes once its buffer is empty, so nothing that was offered is still to be sent.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.wire.lock().offered.clear();
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.wire.lock().stream).poll_shutdown(cx)
    }
}
