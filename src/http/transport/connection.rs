//! A client's connection, which HTTP or TLS reads and writes, and which handlers can give hints to.
//!
//! It adds three things that hyper does not do: `sendfile`, a deadline for a client that stops
//! reading, and buffering for an encoder that does not wait for replies.

use std::io::{self, IoSlice};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::SystemTime;

use futures_util::FutureExt;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio::time::Instant;

use super::head_wait::HeadWait;
use super::stall::StallTimer;
use super::upload_buffer::UploadBuffer;
use crate::backend::MemoryBudget;
use crate::backend::mapped::Mapped;

/// The most encrypted bytes that wait for a connection's socket, and so the size of one write.
pub const TLS_BUFFER_BYTES: usize = 128 << 10;

/// A client's connection. Handlers find it among a request's extensions.
pub struct Connection {
    pub peer: SocketAddr,
    is_encrypted: bool,
    /// The origin's budget. A node has none, and nor has an origin whose store is not open yet.
    pub(super) memory: Option<Arc<MemoryBudget>>,
    /// The protocol and the handlers run in one task, so this lock is never contended.
    state: Mutex<State>,
}

/// The socket that hyper or rustls is given for a [`Connection`].
pub struct Socket(pub Arc<Connection>);

struct State {
    stream: TcpStream,
    /// The mapped files that hyper's write buffer has slices of.
    files_to_send: Vec<Arc<Mapped>>,
    /// Who to tell when the write buffers are next empty.
    flush_waiter: Option<oneshot::Sender<()>>,
    stall: StallTimer,
    head_wait: HeadWait,
    /// Present from the connection's first authorised upload on.
    upload_buffer: Option<UploadBuffer>,
    /// Whether the current request is an authorised upload.
    is_upload: bool,
    accepted_at: SystemTime,
    /// How many requests have begun on this connection.
    requests: usize,
}

impl Connection {
    pub fn new(
        stream: TcpStream,
        peer: SocketAddr,
        is_encrypted: bool,
        memory: Option<Arc<MemoryBudget>>,
    ) -> Arc<Self> {
        let _ = stream.set_nodelay(true);
        let state = State {
            stream,
            files_to_send: Vec::new(),
            flush_waiter: None,
            stall: StallTimer::holding(if is_encrypted { TLS_BUFFER_BYTES } else { 0 }),
            head_wait: HeadWait::Reading(Instant::now()),
            upload_buffer: None,
            is_upload: false,
            accepted_at: SystemTime::now(),
            requests: 0,
        };
        Arc::new(Self { peer, is_encrypted, memory, state: Mutex::new(state) })
    }

    /// Whether the connection speaks TLS. If so, the program reads every byte that it sends.
    pub fn is_encrypted(&self) -> bool {
        self.is_encrypted
    }

    /// Notes that bytes which are about to be written lie in `mapped`, so they can be sent from its
    /// file.
    pub fn will_send_from(&self, mapped: Arc<Mapped>) {
        if !self.is_encrypted {
            self.state.lock().files_to_send.push(mapped);
        }
    }

    /// Marks the current request as an encoder's upload. From now on, all that the client sends is
    /// buffered at once, and failing to deliver this request's reply does not end the connection.
    pub fn allow_pipelined_uploads(&self) {
        let mut state = self.state.lock();
        state.upload_buffer.get_or_insert_default();
        state.is_upload = true;
    }

    /// When the current request began. For a connection's first request that is when it was
    /// accepted: connections are accepted in the order that the client made them, whereas their
    /// heads may be read in any order.
    pub fn request_began(&self) -> SystemTime {
        let state = self.state.lock();
        if state.requests == 1 { state.accepted_at } else { SystemTime::now() }
    }

    /// Waits for the client's first byte, and leaves it to be read.
    pub(super) async fn peek_byte(&self) -> io::Result<u8> {
        let mut byte = [0];
        let peek = |cx: &mut Context<'_>| {
            self.state.lock().stream.poll_peek(cx, &mut ReadBuf::new(&mut byte))
        };
        match std::future::poll_fn(peek).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(byte[0]),
        }
    }

    /// Ready once the socket has taken all that hyper and rustls now have in their write buffers.
    pub(super) fn next_flush(&self) -> impl Future<Output = ()> + use<> {
        let (waiter, flushed) = oneshot::channel();
        self.state.lock().flush_waiter = Some(waiter);
        flushed.map(drop)
    }

    /// Whether an encoder has made an upload on this connection.
    pub(super) fn is_encoder(&self) -> bool {
        self.state.lock().upload_buffer.is_some()
    }

    /// Notes that the head of a new request has been read.
    pub(super) fn start_request(&self) {
        let mut state = self.state.lock();
        state.is_upload = false;
        state.requests += 1;
    }

    /// Notes that hyper is ready for the next request.
    pub(super) fn start_waiting_for_head(&self) {
        let mut state = self.state.lock();
        if state.requests > 0 {
            state.head_wait = HeadWait::Idle(Instant::now());
        }
    }

    /// When to close the connection if the next request's head has not come whole.
    pub(super) fn head_deadline(&self) -> Instant {
        let state = self.state.lock();
        state.head_wait.deadline(state.upload_buffer.is_some())
    }

    /// Fills the upload buffer, if there is one, and then calls `poll` to let hyper work.
    pub(super) fn poll_with_buffering<T>(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let had_buffer = self.fill_upload_buffer(cx);
        let polled = poll(cx);
        if !had_buffer && self.is_encoder() {
            // A handler has just asked for buffering, which starts with the next poll.
            cx.waker().wake_by_ref();
        }
        polled
    }

    /// Returns whether there is an upload buffer.
    fn fill_upload_buffer(&self, cx: &mut Context<'_>) -> bool {
        let state = &mut *self.state.lock();
        if let (Some(buffer), Some(memory)) = (&mut state.upload_buffer, &self.memory) {
            buffer.fill(&state.stream, memory, cx);
        }
        state.upload_buffer.is_some()
    }
}

impl State {
    fn poll_send(
        &mut self,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        #[cfg(target_os = "linux")]
        if let Some(write) = super::sendfile::FileWrite::find(slices, &self.files_to_send) {
            return write.poll_send(&self.stream, cx);
        }
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    /// Called while a write is blocked. Ready with an error once the client has stalled too long.
    fn poll_stalled(
        &mut self,
        cx: &mut Context<'_>,
        memory: Option<&Arc<MemoryBudget>>,
    ) -> Poll<io::Error> {
        ready!(self.stall.poll_expired(cx, memory));
        // Reset the connection. After an ordinary close, the kernel would keep its buffers and go
        // on trying to send them.
        let _ = self.stream.set_zero_linger();
        Poll::Ready(io::Error::new(io::ErrorKind::TimedOut, "the client stopped reading"))
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let state = &mut *self.0.state.lock();
        match &mut state.upload_buffer {
            Some(uploads) => ready!(uploads.poll_read(&mut state.stream, cx, buffer)),
            None => ready!(Pin::new(&mut state.stream).poll_read(cx, buffer))?,
        }
        state.head_wait.note_bytes();
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let state = &mut *self.0.state.lock();
        let Poll::Ready(written) = state.poll_send(cx, slices) else {
            return state.poll_stalled(cx, self.0.memory.as_ref()).map(Err);
        };
        state.stall.reset();

        if written.is_err() && state.is_upload {
            // The encoder has gone, but more of its uploads may be in the buffer. Report the reply
            // as sent, so that hyper goes on to them.
            return Poll::Ready(Ok(slices.iter().map(|slice| slice.len()).sum()));
        }
        Poll::Ready(written)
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
        // hyper and rustls flush only when their write buffers are empty.
        let mut state = self.0.state.lock();
        state.files_to_send.clear();
        if let Some(waiter) = state.flush_waiter.take() {
            let _ = waiter.send(());
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0.state.lock().stream).poll_shutdown(cx)
    }
}
