//! A request's body that can be read again from its start, so that it can go to another writer.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::body::{Body, HttpBody};
use bytes::Bytes;
use hyper::body::{Frame, SizeHint};
use parking_lot::Mutex;

use crate::backend::{MemoryBudget, Reservation};

/// The most bytes that are kept of one body. A longer one is passed on, but cannot be sent again.
const MAX_COPY_BYTES: usize = 64 << 20;

/// What keeping a chunk costs besides its bytes.
const CHUNK_OVERHEAD_BYTES: usize = 64;

/// A client's body, and a copy of what has been read of it.
pub struct BodyCopy(Arc<Mutex<State>>);

struct State {
    source: Body,
    /// The body's whole length, if the client has said.
    len: Option<u64>,
    /// The chunks read so far. `None` once one of them could not be kept.
    copy: Option<Vec<(Bytes, Reservation)>>,
    copy_bytes: usize,
    has_ended: bool,
    has_failed: bool,
    /// The number of the newest reader. Older ones fail, since an abandoned connection may still be
    /// polling one.
    newest_reader: usize,
}

/// One pass over the body: first the copy, and then whatever the client has yet to send.
struct Reader {
    state: Arc<Mutex<State>>,
    number: usize,
    next_chunk: usize,
    remaining: Option<u64>,
    /// The budget for copies of new chunks. The last pass makes none.
    memory: Option<Arc<MemoryBudget>>,
}

impl BodyCopy {
    pub fn new(source: Body) -> Self {
        Self(Arc::new(Mutex::new(State {
            len: source.size_hint().exact(),
            has_ended: source.is_end_stream(),
            source,
            copy: Some(Vec::new()),
            copy_bytes: 0,
            has_failed: false,
            newest_reader: 0,
        })))
    }

    /// Ends any earlier pass, and starts one that adds to the copy as far as `memory` allows. `None`
    /// if a part of the body has been read and not kept.
    pub fn read(&self, memory: Option<Arc<MemoryBudget>>) -> Option<Body> {
        let mut state = self.0.lock();
        state.copy.as_ref()?;
        state.newest_reader += 1;
        let (number, remaining) = (state.newest_reader, state.len);
        Some(Body::new(Reader { state: self.0.clone(), number, next_chunk: 0, remaining, memory }))
    }

    /// Whether the client's body was cut short.
    pub fn has_failed(&self) -> bool {
        self.0.lock().has_failed
    }

    /// Ends any pass, and returns what the client has yet to send.
    pub fn into_unread(self) -> Body {
        let mut state = self.0.lock();
        state.newest_reader += 1;
        state.copy = None;
        if state.has_ended || state.has_failed {
            return Body::empty();
        }
        std::mem::take(&mut state.source)
    }
}

impl State {
    /// Adds `chunk` to the copy, or else drops the whole copy.
    fn keep(&mut self, chunk: &[u8], memory: Option<&Arc<MemoryBudget>>) {
        let cost = chunk.len() + CHUNK_OVERHEAD_BYTES;
        self.copy_bytes = self.copy_bytes.saturating_add(cost);
        if self.copy_bytes <= MAX_COPY_BYTES
            && let Some(copy) = &mut self.copy
            && let Some(reservation) = memory.and_then(|memory| memory.try_reserve_spare(cost))
        {
            // To share the chunk would keep all of the connection's read buffer in memory.
            copy.push((Bytes::copy_from_slice(chunk), reservation));
        } else {
            self.copy = None;
        }
    }
}

impl Reader {
    fn poll_chunk(&self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes, axum::Error>>> {
        let mut state = self.state.lock();
        if state.newest_reader != self.number || state.has_failed {
            return Poll::Ready(Some(Err(axum::Error::new("the request was abandoned"))));
        }
        if let Some((chunk, _)) = state.copy.as_ref().and_then(|copy| copy.get(self.next_chunk)) {
            return Poll::Ready(Some(Ok(chunk.clone())));
        }

        while !state.has_ended {
            match ready!(Pin::new(&mut state.source).poll_frame(cx)) {
                None => state.has_ended = true,
                Some(Err(error)) => {
                    state.has_failed = true;
                    return Poll::Ready(Some(Err(error)));
                }
                Some(Ok(frame)) => {
                    // No route reads trailers.
                    let Ok(chunk) = frame.into_data() else { continue };
                    state.keep(&chunk, self.memory.as_ref());
                    return Poll::Ready(Some(Ok(chunk)));
                }
            }
        }
        Poll::Ready(None)
    }
}

impl HttpBody for Reader {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let Some(chunk) = ready!(self.poll_chunk(cx)).transpose()? else {
            return Poll::Ready(None);
        };
        self.next_chunk += 1;
        self.remaining = self.remaining.map(|len| len.saturating_sub(chunk.len() as u64));
        Poll::Ready(Some(Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        self.remaining == Some(0)
    }

    fn size_hint(&self) -> SizeHint {
        self.remaining.map(SizeHint::with_exact).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use axum::body::to_bytes;
    use http_body_util::BodyExt;

    use super::*;

    fn three_chunks() -> BodyCopy {
        let chunks = ["one ", "two ", "three"].map(Ok::<_, std::io::Error>);
        BodyCopy::new(Body::from_stream(futures_util::stream::iter(chunks)))
    }

    #[tokio::test]
    async fn a_second_pass_gets_the_whole_body_and_ends_the_first() {
        let memory = MemoryBudget::new(1000, 0);
        let body = three_chunks();
        let mut first = body.read(Some(memory.clone())).unwrap();
        first.frame().await.unwrap().unwrap();

        let second = body.read(None).unwrap();
        assert!(first.frame().await.unwrap().is_err());
        assert_eq!(to_bytes(second, 100).await.unwrap(), "one two three");
        assert_eq!(memory.used(), 0);
    }

    #[tokio::test]
    async fn a_body_that_outgrows_the_budget_is_passed_on_only_once() {
        let memory = MemoryBudget::new(100, 0);
        let body = three_chunks();
        let first = body.read(Some(memory.clone())).unwrap();
        assert_eq!(to_bytes(first, 100).await.unwrap(), "one two three");
        assert!(body.read(None).is_none());
        assert_eq!(memory.used(), 0);
    }
}
