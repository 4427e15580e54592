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
    _charge: Reservation,
}

/// Bytes for a client, with the file that they can be sent from without a copy.
pub struct Chunk {
    pub bytes: Bytes,
    pub mapped: Option<Arc<Mapped>>,
}

impl Payload {
    /// Keeps the chunks as they came, to be sent once.
    pub fn passing(chunks: Vec<Bytes>, charge: Reservation) -> Arc<Self> {
        Arc::new(Self { chunks, mapped: None, _charge: charge })
    }

    /// Copies the chunks to where they are cheapest to send again and again. The copy also frees
    /// the receive buffers that they are slices of.
    pub fn lasting(chunks: &[Bytes], charge: Reservation) -> Arc<Self> {
        let large = chunks.iter().map(Bytes::len).sum::<usize>() >= Mapped::WORTHWHILE;
        let mapped = large.then(|| Mapped::sealed(chunks).ok()).flatten();
        let whole = mapped.as_ref().map_or_else(|| chunks.concat().into(), Mapped::bytes);
        Arc::new(Self { chunks: vec![whole], mapped, _charge: charge })
    }

    pub fn len(&self) -> usize {
        self.chunks.iter().map(Bytes::len).sum()
    }

    /// The bytes in `range`, each chunk of which keeps the payload charged.
    pub fn slice(self: &Arc<Self>, range: Range<usize>) -> impl Iterator<Item = Chunk> {
        let (wanted, mut start) = (range.start as u64..range.end as u64, 0);
        self.chunks.iter().enumerate().filter_map(move |(at, chunk)| {
            let end = start + chunk.len() as u64;
            let range = overlap(std::mem::replace(&mut start, end)..end, &wanted);
            (!range.is_empty()).then(|| Chunk {
                bytes: Bytes::from_owner(View { payload: self.clone(), at, range }),
                mapped: self.mapped.clone(),
            })
        })
    }
}

struct View {
    payload: Arc<Payload>,
    at: usize,
    range: Range<usize>,
}

impl AsRef<[u8]> for View {
    fn as_ref(&self) -> &[u8] {
        &self.payload.chunks[self.at][self.range.clone()]
    }
}
