//! Turning hyper's writes of mapped files into `sendfile`, which saves copying them.
//!
//! hyper only knows slices of memory. A slice that lies inside a mapped file is recognised by its
//! address, and the same range of the file is sent in its place.
//!
//! No further socket option is set: `TCP_CORK` saves nothing here, and `TCP_NOTSENT_LOWAT` costs
//! more in CPU than it gains in rate.

use std::io::{self, IoSlice};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use rustix::net::{SendAncillaryBuffer, SendFlags, sendmsg};
use tokio::io::Interest;
use tokio::net::TcpStream;

use crate::backend::mapped::Mapped;

/// A write that has a range of a mapped file in it.
pub struct FileWrite<'a> {
    /// The slices before that range, such as the response's head.
    before: &'a [IoSlice<'a>],
    mapped: &'a Mapped,
    offset: u64,
    len: usize,
}

impl<'a> FileWrite<'a> {
    /// Finds the first of `slices` that lies in one of `files`.
    pub fn find(slices: &'a [IoSlice<'a>], files: &'a [Arc<Mapped>]) -> Option<Self> {
        for (index, slice) in slices.iter().enumerate().filter(|(_, slice)| !slice.is_empty()) {
            for mapped in files {
                if let Some(offset) = mapped.offset_of(slice) {
                    let before = &slices[..index];
                    return Some(Self { before, mapped, offset, len: slice.len() });
                }
            }
        }
        None
    }

    /// Sends the next part of the write, and returns how many bytes that was.
    pub fn poll_send(&self, stream: &TcpStream, cx: &mut Context<'_>) -> Poll<io::Result<usize>> {
        loop {
            ready!(stream.poll_write_ready(cx))?;
            match stream.try_io(Interest::WRITABLE, || self.send(stream)) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                sent => return Poll::Ready(sent),
            }
        }
    }

    /// Sends what comes before the file if there is anything, and otherwise the file.
    fn send(&self, stream: &TcpStream) -> io::Result<usize> {
        if self.before.iter().all(|slice| slice.is_empty()) {
            let mut offset = self.offset;
            Ok(rustix::fs::sendfile(stream, self.mapped.file(), Some(&mut offset), self.len)?)
        } else {
            // MORE holds the head back, so that it shares a packet with the start of the file.
            let flags = SendFlags::MORE | SendFlags::NOSIGNAL;
            Ok(sendmsg(stream, self.before, &mut SendAncillaryBuffer::default(), flags)?)
        }
    }
}
