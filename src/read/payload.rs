//! A verified piece in memory.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::extent::overlap;
use crate::backend::Reservation;
use crate::backend::mapped::Mapped;

/// A piece's bytes. Their memory stays reserved for as long as anyone holds a slice of them.
pub struct Payload {
    chunks: Vec<Bytes>,
    /// The memory file that holds the bytes, if they are in one.
    mapped: Option<Arc<Mapped>>,
    _reservation: Reservation,
}

/// Bytes to send to a client.
pub struct Chunk {
    pub bytes: Bytes,
    /// The file that contains `bytes`, if there is one. It lets the socket use `sendfile`.
    pub mapped: Option<Arc<Mapped>>,
}

impl Payload {
    /// Keeps the chunks as they were received, for a piece that is sent only once.
    pub fn uncached(chunks: Vec<Bytes>, reservation: Reservation) -> Arc<Self> {
        Arc::new(Self { chunks, mapped: None, _reservation: reservation })
    }

    /// Copies the chunks into the form that is cheapest to send many times: a memory file for a
    /// large piece, or else one heap buffer. Copying also frees the receive buffers that the chunks
    /// are slices of.
    pub fn for_cache(chunks: &[Bytes], reservation: Reservation) -> Arc<Self> {
        let len: usize = chunks.iter().map(Bytes::len).sum();
        let mapped =
            if len >= Mapped::MIN_SENDFILE_BYTES { Mapped::sealed(chunks).ok() } else { None };
        let bytes = match &mapped {
            Some(mapped) => mapped.bytes(),
            None => chunks.concat().into(),
        };
        Arc::new(Self { chunks: vec![bytes], mapped, _reservation: reservation })
    }

    pub fn len(&self) -> usize {
        self.chunks.iter().map(Bytes::len).sum()
    }

    /// All the bytes. They keep the payload and its reservation alive.
    pub fn chunks(self: &Arc<Self>) -> Vec<Bytes> {
        self.slice(0..self.len()).map(|chunk| chunk.bytes).collect()
    }

    /// The bytes in `range`. Each chunk keeps the whole payload and its reservation alive.
    pub fn slice(self: &Arc<Self>, range: Range<usize>) -> impl Iterator<Item = Chunk> {
        let wanted = range.start as u64..range.end as u64;
        let mut start = 0;
        self.chunks.iter().enumerate().filter_map(move |(index, chunk)| {
            let end = start + chunk.len() as u64;
            let range = overlap(start..end, &wanted);
            start = end;
            if range.is_empty() {
                return None;
            }

            let slice = ChunkSlice { payload: self.clone(), index, range };
            Some(Chunk { bytes: Bytes::from_owner(slice), mapped: self.mapped.clone() })
        })
    }
}

/// A range of one of a payload's chunks. As the owner of a [`Bytes`], it keeps the payload alive.
struct ChunkSlice {
    payload: Arc<Payload>,
    index: usize,
    range: Range<usize>,
}

impl AsRef<[u8]> for ChunkSlice {
    fn as_ref(&self) -> &[u8] {
        &self.payload.chunks[self.index][self.range.clone()]
    }
}
