//! Adding, replacing and removing whole titles, each in one catalog change.

use std::sync::Arc;

use super::Origin;
use super::add_error::AddError;
use super::store_pieces::PieceStorer;
use crate::catalog::{
    self, Change, File, Library, StoredTitle, Title, TitleName, TitleSettings, offload_bytes,
};
use crate::package::Package;
use crate::write::{self, Precondition, ProgressMeter, TitleWrite};

/// Whether a title of that name existed before it was added.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Added {
    Created,
    Replaced,
}

/// Why a title was not removed.
#[derive(Debug, thiserror::Error)]
pub enum RemoveError {
    #[error("there is no title {:?}; `stripecast ls` lists them", .0.as_str())]
    NoSuchTitle(TitleName),
    #[error(transparent)]
    Store(#[from] catalog::Error),
    #[error(transparent)]
    Write(#[from] write::Error),
}

/// A title whose files have been cut into pieces and hashed, but not stored yet.
pub struct NewTitle {
    /// None of its pieces has holders.
    title: Arc<Title>,
    package: Arc<Package>,
}

/// A title whose pieces have been stored, but which the catalog does not name yet.
pub struct WrittenTitle<'a> {
    name: TitleName,
    id: catalog::Id,
    write: TitleWrite<'a>,
    change: Change,
}

impl NewTitle {
    /// Whether `stored` has the same files, tracks and metadata.
    pub fn is_same_as(&self, stored: &Title) -> bool {
        let content = |(path, file): (_, &File)| (path, file.digest());
        stored.tracks == self.title.tracks
            && stored.about == self.title.about
            && stored.files.iter().map(content).eq(self.title.files.iter().map(content))
    }
}

impl Origin {
    /// Adds or replaces a title. Every piece is written, even if the title has not changed, which
    /// is how lost pieces are restored.
    pub async fn add(
        &self,
        name: TitleName,
        package: Package,
        precondition: &Precondition,
        meter: &Arc<ProgressMeter>,
    ) -> Result<Added, AddError> {
        let new = self.prepare(name, package, meter).await?;
        self.store(new, precondition, meter).await
    }

    /// The first step of [`Self::add`]: reads the package and hashes its pieces.
    pub async fn prepare(
        &self,
        name: TitleName,
        package: Package,
        meter: &Arc<ProgressMeter>,
    ) -> Result<NewTitle, AddError> {
        let id = self.catalog.title_id(&name);
        let meter = meter.clone();
        let prepared = offload_bytes(package.bytes(), move || {
            let mut title = Title::new(name, id);
            title.apply(package.split_into_pieces(&meter)?);
            Ok(NewTitle { title: Arc::new(title), package: Arc::new(package) })
        });
        prepared.await
    }

    /// The second step of [`Self::add`]: stores the pieces, and then publishes the title.
    pub async fn store(
        &self,
        new: NewTitle,
        precondition: &Precondition,
        meter: &ProgressMeter,
    ) -> Result<Added, AddError> {
        let written = self.write_pieces(new, meter).await?;
        self.publish(written, precondition, false).await
    }

    /// Stores a title's pieces. They become orphans unless the title is then published.
    pub async fn write_pieces(
        &self,
        new: NewTitle,
        meter: &ProgressMeter,
    ) -> Result<WrittenTitle<'_>, AddError> {
        let NewTitle { title, package } = new;
        let name = title.name.clone();
        let id = title.id;

        let write = self.writer.start_write(id).await?;
        let storer = PieceStorer { writer: &self.writer, write: &write, package: &package, meter };
        let title = storer.store(title).await?;
        let change = if self.maintenance.is_large(&title) {
            Change::Indexed(Arc::new(write.store_index(&Arc::new(title)).await?))
        } else {
            Change::put(&title)
        };
        Ok(WrittenTitle { name, id, write, change })
    }

    /// Puts a title in the catalog. With `make_private`, the same change makes it private.
    pub async fn publish(
        &self,
        written: WrittenTitle<'_>,
        precondition: &Precondition,
        make_private: bool,
    ) -> Result<Added, AddError> {
        let WrittenTitle { name, id, write, change } = written;
        let transaction = write.begin_commit().await?;
        check_title_precondition(precondition, &transaction.library(), &name)?;
        let existed = transaction.library().titles.contains_key(&name);

        let mut changes = Vec::new();
        if make_private {
            let current = transaction.library().settings_of(name.as_str());
            let settings = TitleSettings { private: true, ..current };
            changes.push(Change::Settings { name, settings });
        }
        changes.push(change);
        transaction.commit(changes).await.map_err(write::Error::Store)?;
        self.reader.damage.forget(id);
        Ok(if existed { Added::Replaced } else { Added::Created })
    }

    /// Removes a title from the catalog. Its pieces are swept later, after the grace.
    pub async fn remove(
        &self,
        name: TitleName,
        precondition: &Precondition,
    ) -> Result<(), RemoveError> {
        let id = self.catalog.title_id(&name);
        let transaction = self.catalog.begin_for(id).await?;
        if !transaction.library().titles.contains_key(&name) {
            return Err(RemoveError::NoSuchTitle(name));
        }
        check_title_precondition(precondition, &transaction.library(), &name)?;
        transaction.commit(vec![Change::Remove { name }]).await?;
        self.writer.changed_titles.mark_for_move_and_sweep(id);
        Ok(())
    }
}

/// Checks a request's precondition against the title called `name`, as `library` has it.
pub fn check_title_precondition(
    precondition: &Precondition,
    library: &Library,
    name: &TitleName,
) -> Result<(), write::Error> {
    let title = library.titles.get(name);
    let modified = title.and_then(StoredTitle::modified);
    Ok(precondition.check(modified, || Some(title?.summary().digest))?)
}
