//! Adding, replacing and removing whole titles, each in one catalog change.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::Origin;
use crate::catalog::{Change, File, Hash, Title, TitleName, offload};
use crate::ecbc::BackendSet;
use crate::package::{self, Package};
use crate::write::target::PiecePlacement;
use crate::write::{self, PARALLEL_PIECES, ProgressMeter, TitleWrite};

/// What adding a title came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Added {
    Created,
    Replaced,
    Unchanged,
}

/// Why a title was not added. The store is as it was.
#[derive(Debug, thiserror::Error)]
pub enum AddError {
    #[error(transparent)]
    Package(#[from] package::Error),
    #[error("{0} changed while it was being added; add it again")]
    SourceChanged(crate::manifest::FilePath),
    #[error(transparent)]
    Write(#[from] write::Error),
}

/// Why a title was not removed.
#[derive(Debug, thiserror::Error)]
pub enum RemoveError {
    #[error("there is no title {:?}; `stripecast ls` lists them", .0.as_str())]
    NoSuchTitle(TitleName),
    #[error(transparent)]
    Store(#[from] crate::catalog::Error),
}

impl Origin {
    /// Adds or replaces a title. With `force`, one that is unchanged is written again, which is how
    /// lost pieces are brought back.
    pub async fn add(
        &self,
        name: TitleName,
        package: Package,
        force: bool,
        meter: &Arc<ProgressMeter>,
    ) -> Result<Added, AddError> {
        let (package, id) = (Arc::new(package), self.catalog.title_id(&name));
        let mut title = Title::new(name.clone(), id);
        let (source, progress) = (package.clone(), meter.clone());
        let title = Arc::new(
            offload(weight(package.bytes()), move || {
                source
                    .split_into_pieces(&progress)
                    .map(|content| title.apply(content))
                    .map(|()| title)
            })
            .await?,
        );
        if !force
            && self.catalog.peek().titles.get(&name).is_some_and(|stored| is_same(stored, &title))
        {
            return Ok(Added::Unchanged);
        }

        let session = self.writer.start_write(id).await?;
        let items = self.writer.placements(&title).await;
        meter.start("storing", items.iter().map(|item| u64::from(item.piece.len)).sum());
        let stores =
            stream::iter(items).map(|item| self.store_item(&session, &package, item, meter));
        let holders: HashMap<_, _> = stores.buffer_unordered(PARALLEL_PIECES).try_collect().await?;
        let content = offload(title.files.len(), move || {
            let mut content = title.to_edit();
            content
                .files
                .iter_mut()
                .for_each(|(_, file)| file.set_holders(|hash| holders.get(&hash).copied()));
            content
        })
        .await;

        let transaction = session.begin_commit().await?;
        let existed = transaction.library().titles.contains_key(&name);
        transaction
            .commit(vec![Change::Put { name, id, content }])
            .await
            .map_err(write::Error::Store)?;
        self.reader.damage.forget(id);
        Ok(if existed { Added::Replaced } else { Added::Created })
    }

    pub async fn remove(&self, name: TitleName) -> Result<(), RemoveError> {
        let transaction = self.catalog.begin().await?;
        let Some(id) = transaction.library().titles.get(&name).map(|title| title.id) else {
            return Err(RemoveError::NoSuchTitle(name));
        };
        transaction.commit(vec![Change::Remove { name }]).await?;
        self.writer.changed_titles.mark_for_move_and_sweep(id);
        Ok(())
    }

    async fn store_item(
        &self,
        session: &TitleWrite<'_>,
        package: &Arc<Package>,
        item: PiecePlacement,
        meter: &ProgressMeter,
    ) -> Result<(Hash, BackendSet), AddError> {
        let PiecePlacement { piece, paths, wanted, .. } = item;
        let _room = self.writer.reserve_bulk_memory(piece.len).await;
        let (package, range, crc) = (package.clone(), piece.offset..piece.end(), piece.crc);
        let read = move || {
            let bytes = package.read(&paths[0], range)?;
            if crc32fast::hash(&bytes) != crc {
                return Err(AddError::SourceChanged(paths[0].clone()));
            }
            Ok(bytes)
        };
        let bytes = offload(weight(piece.len.into()), read).await?;
        let holders = session.store(piece.hash, bytes.into(), wanted).await?;
        meter.advance(piece.len.into());
        Ok((piece.hash, holders))
    }
}

/// Reading this many bytes is about as much work as [`offload`] counts for one item.
fn weight(bytes: u64) -> usize {
    (bytes / 16) as usize
}

fn is_same(stored: &Title, new: &Title) -> bool {
    let content = |(path, file): (_, &File)| (path, file.digest());
    stored.tracks == new.tracks
        && stored.about == new.about
        && stored.files.iter().map(content).eq(new.files.iter().map(content))
}
