//! A verified piece in memory.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;

use super::part::overlap;
use crate::backend::Reservation;
use crate::backend::mapped::Mapped;

/// A piece's bytes, charged to the budget for as long as anyone holds any of them.
pub struct Payload {
    chunks: Vec<Bytes>,
    mapped: Option<Arc<Mapped>>,
    _reservation: Reservation,
}

/// Bytes for a client, with the file that they can be sent from without a copy.
pub struct Chunk {
    pub bytes: Bytes,
    pub mapped: Option<Arc<Mapped>>,
}

impl Payload {
    /// Keeps the chunks as they came, to be sent once.
    pub fn uncached(chunks: Vec<Bytes>, reservation: Reservation) -> Arc<Self> {
        Arc::new(Self { chunks, mapped: None, _reservation: reservation })
    }

    /// Copies the chunks to where they are cheapest to send again and again. The copy also frees
    /// the receive buffers that they are slices of.
    pub fn for_cache(chunks: &[Bytes], reservation: Reservation) -> Arc<Self> {
        let large = chunks.iter().map(Bytes::len).sum::<usize>() >= Mapped::WORTHWHILE;
        let mapped = large.then(|| Mapped::sealed(chunks).ok()).flatten();
        let whole = mapped.as_ref().map_or_else(|| chunks.concat().into(), Mapped::bytes);
        Arc::new(Self { chunks: vec![whole], mapped, _reservation: reservation })
    }

    pub fn len(&self) -> usize {
        self.chunks.iter().map(Bytes::len).sum()
    }

    /// The bytes in `range`, each chunk of which keeps the payload charged.
    pub fn slice(self: &Arc<Self>, range: Range<usize>) -> impl Iterator<Item = Chunk> {
        let (wanted, mut start) = (range.start as u64..range.end as u64, 0);
        self.chunks.iter().enumerate().filter_map(move |(index, chunk)| {
            let end = start + chunk.len() as u64;
            let range = overlap(std::mem::replace(&mut start, end)..end, &wanted);
            (!range.is_empty()).then(|| Chunk {
                bytes: Bytes::from_owner(ChunkSlice { payload: self.clone(), index, range }),
                mapped: self.mapped.clone(),
            })
        })
    }
}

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
