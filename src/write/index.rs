//! Storing a title's index.

use std::sync::Arc;

use bytes::Bytes;

use super::{Error, TitleWrite, target};
use crate::backend::MAX_OBJECT_BYTES;
use crate::catalog::{File, IndexedTitle, Piece, Title, encode_index, offload};

impl TitleWrite<'_> {
    /// Stores the index of `title`, and returns what the catalog needs to name it.
    pub async fn store_index(&self, title: &Arc<Title>) -> Result<IndexedTitle, Error> {
        let roster = self.writer.catalog.peek().roster.clone();
        let encode = {
            let (title, roster) = (title.clone(), roster.clone());
            move || {
                let is_settled = target::Target::new(&title, &roster).is_settled(&title);
                (Bytes::from(encode_index(&title)), title.summary().clone(), is_settled)
            }
        };
        let (mut text, summary, mut is_settled) = offload(title.file_count(), encode).await;

        let mut pieces = Vec::new();
        while !text.is_empty() {
            let bytes = text.split_to(text.len().min(MAX_OBJECT_BYTES));
            let mut piece = Piece::of(&bytes);
            let wanted = target::holders_outside_tracks(&roster, piece.hash);
            piece.holders = self.store(piece.hash, bytes, wanted).await?;
            is_settled &= piece.holders == wanted;
            pieces.push(piece);
        }

        Ok(IndexedTitle {
            name: title.name.clone(),
            id: title.id,
            index: File::new(pieces),
            summary,
            added: title.added,
            modified: title.modified,
            settled_in: is_settled.then(|| roster.shape()),
            loaded: Arc::default(),
        })
    }
}
