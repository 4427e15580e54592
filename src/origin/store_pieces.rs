//! Storing the pieces and the parity of a title that is being added.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::add_error::AddError;
use crate::catalog::{Edit, Hash, Piece, Row, Title, offload, offload_bytes};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;
use crate::package::Package;
use crate::write::target::{PiecePlacement, Target};
use crate::write::{PARALLEL_PIECES, ProgressMeter, TitleWrite, WantedRow, Writer};

/// Copies a package's bytes to the backends.
pub struct PieceStorer<'a> {
    pub writer: &'a Writer,
    pub write: &'a TitleWrite<'a>,
    pub package: &'a Arc<Package>,
    pub meter: &'a ProgressMeter,
}

/// A row whose parity has been stored.
struct EncodedRow<'a> {
    path: &'a FilePath,
    wanted: &'a WantedRow,
    parity: Vec<Piece>,
}

impl PieceStorer<'_> {
    /// Stores all that `title` needs to survive r failures, and returns it with its holders and rows.
    ///
    /// A row needs every one of its backends. Without one, its pieces get r+1 copies, and the mover
    /// makes the row later.
    pub async fn store(&self, title: Arc<Title>) -> Result<Title, AddError> {
        let target = self.writer.target(&title).await;
        let parity_bytes = target.wanted.rows.values().map(|row| u64::from(row.parity_len()));
        let piece_bytes = target.pieces.iter().map(|it| u64::from(it.piece.len));
        self.meter.start("storing", parity_bytes.chain(piece_bytes).sum());

        let encoded = self.store_all_parity(&target).await?;
        let data = encoded.iter().flat_map(|row| &row.wanted.data);
        let in_rows: HashSet<Hash> = data.map(|(_, piece)| piece.hash).collect();
        let mut holders = self.store_pieces(target.pieces.iter().collect(), &in_rows).await?;

        let rows = Vec::from_iter(encoded.into_iter().filter_map(|row| row.complete(&holders)));
        let mut unprotected = in_rows;
        for shard in rows.iter().flat_map(|(_, row)| row.data()) {
            unprotected.remove(&shard.hash);
        }
        let again = target.pieces.iter().filter(|it| unprotected.contains(&it.piece.hash));
        holders.extend(self.store_pieces(again.collect(), &HashSet::new()).await?);

        Ok(offload(title.files.len(), move || with_holders(&title, &holders, rows)).await)
    }

    async fn store_all_parity<'t>(
        &self,
        target: &'t Target,
    ) -> Result<Vec<EncodedRow<'t>>, AddError> {
        let stores =
            target.wanted.rows.iter().map(|(path, wanted)| self.store_parity(path, wanted));
        let encoded: Vec<_> =
            stream::iter(stores).buffer_unordered(PARALLEL_PIECES).boxed().try_collect().await?;
        Ok(encoded.into_iter().flatten().collect())
    }

    /// Stores the parity of a row, unless one of the row's backends is not available.
    async fn store_parity<'t>(
        &self,
        path: &'t FilePath,
        wanted: &'t WantedRow,
    ) -> Result<Option<EncodedRow<'t>>, AddError> {
        let available = self.writer.catalog.fleet.available();
        let mut parity = None;
        if wanted.is_within(available) {
            parity = self.write.store_parity(wanted, |path, piece| self.read(path, piece)).await?;
        }
        self.meter.advance(wanted.parity_len().into());
        Ok(parity.map(|parity| EncodedRow { path, wanted, parity }))
    }

    /// Stores pieces, and returns their holders. Those that are not `in_rows` get r+1 copies.
    async fn store_pieces(
        &self,
        placements: Vec<&PiecePlacement>,
        in_rows: &HashSet<Hash>,
    ) -> Result<HashMap<Hash, BackendSet>, AddError> {
        let stores =
            placements.into_iter().map(|it| self.store_piece(it, in_rows.contains(&it.piece.hash)));
        stream::iter(stores).buffer_unordered(PARALLEL_PIECES).boxed().try_collect().await
    }

    async fn store_piece(
        &self,
        placement: &PiecePlacement,
        is_in_row: bool,
    ) -> Result<(Hash, BackendSet), AddError> {
        let PiecePlacement { piece, paths, wanted, .. } = placement;
        let _memory = self.writer.reserve_bulk_memory(piece.len).await;
        let bytes = self.read(&paths[0], piece).await?;
        let holders = if is_in_row {
            self.write.store_only_on(piece.hash, bytes, *wanted).await
        } else {
            self.write.store(piece.hash, bytes, *wanted).await?
        };
        self.meter.advance(piece.len.into());
        Ok((piece.hash, holders))
    }

    /// Reads a piece from the package, and checks that it has not changed since it was hashed.
    async fn read(&self, path: &FilePath, piece: &Piece) -> Result<Bytes, AddError> {
        let (package, path, piece) = (self.package.clone(), path.clone(), piece.clone());
        let len = piece.len.into();
        let read = move || {
            let bytes = package.read(&path, piece.offset..piece.end())?;
            if crc32fast::hash(&bytes) != piece.crc {
                return Err(AddError::SourceChanged(path));
            }
            Ok(bytes.into())
        };
        offload_bytes(len, read).await
    }
}

impl EncodedRow<'_> {
    /// The row, if each of its data shards has reached its place.
    fn complete(self, holders: &HashMap<Hash, BackendSet>) -> Option<(FilePath, Row)> {
        let mut data = Vec::new();
        for (_, piece) in &self.wanted.data {
            data.push(Piece { holders: *holders.get(&piece.hash)?, ..piece.clone() });
        }
        self.wanted.is_in_place(&data).then(|| (self.path.clone(), Row::new(data, self.parity)))
    }
}

/// `title` with these `rows`, and with each piece having the holders that it was stored on.
fn with_holders(
    title: &Title,
    holders: &HashMap<Hash, BackendSet>,
    rows: Vec<(FilePath, Row)>,
) -> Title {
    let mut files = Vec::from_iter(title.files.clone());
    for (_, file) in &mut files {
        file.set_holders(|hash| holders.get(&hash).copied());
    }
    let rows = rows.into_iter().map(|(path, row)| (path, Some(row))).collect();
    let mut title = title.clone();
    title.apply(Edit { files, rows, ..Edit::default() });
    title
}
