//! Computing and storing the parity of a row.

use bytes::Bytes;
use futures_util::future::join_all;

use super::{TitleWrite, WantedRow};
use crate::catalog::{Piece, offload_bytes};
use crate::ecbc::reed_solomon::ShardBuilder;
use crate::manifest::FilePath;

impl TitleWrite<'_> {
    /// Computes the parity of `row` from the data shards that `read` gives, and stores it. Returns the
    /// parity pieces, or `None` if one of their backends did not take its piece.
    pub async fn store_parity<'r, E, F: Future<Output = Result<Bytes, E>>>(
        &self,
        row: &'r WantedRow,
        read: impl Fn(&'r FilePath, &'r Piece) -> F,
    ) -> Result<Option<Vec<Piece>>, E> {
        let backends = row.parity_backends();
        let len = row.parity_len();
        // The parity is in memory throughout, and one data shard at a time.
        let _memory = self.writer.reserve_bulk_memory(len * (backends.len() as u32 + 1)).await;

        let mut builder = ShardBuilder::for_parity(row.data.len(), backends.len(), len as usize);
        for (index, (path, piece)) in row.data.iter().enumerate() {
            let bytes = read(path, piece).await?;
            let add = move || {
                builder.add(index, 0, &bytes);
                builder
            };
            builder = offload_bytes(piece.len.into(), add).await;
        }

        let stores =
            builder.finish().into_iter().zip(backends).map(|(bytes, &backends)| async move {
                let (mut piece, bytes) =
                    offload_bytes(len.into(), || (Piece::of(&bytes), bytes)).await;
                piece.holders = self.store_only_on(piece.hash, bytes.into(), backends).await;
                (piece.holders == backends).then_some(piece)
            });
        Ok(join_all(stores).await.into_iter().collect())
    }
}
