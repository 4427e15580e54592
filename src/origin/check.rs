//! Checking whether a stored title needs to be added again.

use std::future::ready;
use std::sync::Arc;

use futures_util::{StreamExt, stream};

use super::Origin;
use crate::catalog::{Piece, Title, TitleName};
use crate::write::{PARALLEL_PIECES, ProgressMeter};

impl Origin {
    /// The title called `name`, if it exists and is intact: every piece has a good copy or can be
    /// rebuilt, and no backend that answers has a missing, corrupt or unreadable one. This reads the whole title,
    /// and writes nothing.
    pub async fn title_if_intact(
        &self,
        name: &TitleName,
        meter: &ProgressMeter,
    ) -> Option<Arc<Title>> {
        let title = self.reader.latest_title(name).await.ok()??;
        let placements = self.writer.target(&title).await.pieces;
        meter.start("checking", placements.iter().map(|it| u64::from(it.piece.len)).sum());

        let is_intact = stream::iter(placements)
            .map(|placement| self.is_piece_intact(&title, placement.piece, meter))
            .buffer_unordered(PARALLEL_PIECES)
            .all(ready)
            .await;
        is_intact.then_some(title)
    }

    async fn is_piece_intact(&self, title: &Title, piece: Piece, meter: &ProgressMeter) -> bool {
        let _memory = self.writer.reserve_bulk_memory(piece.len).await;
        let fleet = &self.catalog.fleet;
        let mut has_good_copy = false;
        for member in fleet.among(piece.holders & fleet.available()) {
            match self.maintenance.verify(title.id, &piece, &member).await {
                Ok(()) => has_good_copy = true,
                Err(error) if error.is_damage() => return false,
                // A backend that does not answer says nothing about its copy.
                Err(_) => {}
            }
        }
        meter.advance(piece.len.into());
        has_good_copy || title.is_readable(&piece, fleet.available() - piece.holders)
    }
}
