//! Adding, replacing and removing whole titles, each in one catalog change.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt, stream};

use super::session::Session;
use super::target::Item;
use super::{Error, Meter, PARALLEL_PIECES, Package, Writer};
use crate::catalog::{Change, File, Hash, Title, TitleName, offload};
use crate::ecbc::BackendSet;

/// What adding a title came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Added {
    Created,
    Replaced,
    Unchanged,
}

impl Writer {
    /// Adds or replaces a title. With `force`, one that is unchanged is written again, which is how
    /// lost pieces are brought back.
    pub async fn add(
        &self,
        name: TitleName,
        package: Package,
        force: bool,
        meter: &Arc<Meter>,
    ) -> Result<Added, Error> {
        let (package, id) = (Arc::new(package), self.catalog.title_id(&name));
        let mut title = Title::new(name.clone(), id);
        let (source, progress) = (package.clone(), meter.clone());
        let title = Arc::new(
            offload(weight(package.bytes()), move || {
                source.describe(&progress).map(|content| title.apply(content)).map(|()| title)
            })
            .await?,
        );
        if !force
            && self.catalog.peek().titles.get(&name).is_some_and(|stored| is_same(stored, &title))
        {
            return Ok(Added::Unchanged);
        }

        let session = self.session(id).await?;
        let items = self.items(&title).await;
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

        let transaction = session.conclude().await?;
        let existed = transaction.library().titles.contains_key(&name);
        transaction.commit(vec![Change::Put { name, id, content }]).await?;
        self.reader.damage.forget(id);
        Ok(if existed { Added::Replaced } else { Added::Created })
    }

    pub async fn remove(&self, name: TitleName) -> Result<(), Error> {
        let transaction = self.catalog.begin().await?;
        let Some(id) = transaction.library().titles.get(&name).map(|title| title.id) else {
            return Err(Error::NotFound(format!(
                "there is no title {:?}; `stripecast ls` lists them",
                name.as_str()
            )));
        };
        transaction.commit(vec![Change::Remove { name }]).await?;
        self.agenda.revisit(id);
        Ok(())
    }

    async fn store_item(
        &self,
        session: &Session<'_>,
        package: &Arc<Package>,
        item: Item,
        meter: &Meter,
    ) -> Result<(Hash, BackendSet), Error> {
        let Item { piece, paths, wanted, .. } = item;
        let _room = self.bulk_room(piece.len).await;
        let (package, range, crc) = (package.clone(), piece.offset..piece.end(), piece.crc);
        let read = move || {
            let bytes = package.read(&paths[0], range)?;
            if crc32fast::hash(&bytes) != crc {
                return Err(Error::Invalid(format!(
                    "{} changed while it was being added; add it again",
                    paths[0]
                )));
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
