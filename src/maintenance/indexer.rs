//! The indexer: it moves a title out of the catalog and into an index, once it has stopped changing.
//!
//! Any edit brings the title back into the catalog, so an index itself never changes.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use tokio::time::sleep;

use super::Maintenance;
use crate::catalog::{Change, Id, IndexedTitle, StoredTitle, Title};
use crate::write::{Error, Job};

impl Maintenance {
    /// Indexes each title that is the same at two looks in a row, for ever.
    pub(super) async fn run_indexer(&self) {
        let mut last_seen: HashMap<Id, Weak<Title>> = HashMap::new();
        loop {
            let mut seen = HashMap::new();
            let mut quiet = Vec::new();
            for title in self.catalog.peek().inline_titles().filter(|it| self.is_large(it)) {
                let version = Arc::downgrade(title);
                if last_seen.get(&title.id).is_some_and(|last| last.ptr_eq(&version)) {
                    quiet.push(title.id);
                }
                seen.insert(title.id, version);
            }
            last_seen = seen;

            for id in quiet {
                if self.writer.job_failures.check(Job::Index, self.index_title(id).await).is_none()
                {
                    break;
                }
            }
            sleep(self.settings.indexing.quiet_time).await;
        }
    }

    /// Whether a title is large enough for an index to be worth a read of its own.
    pub fn is_large(&self, title: &Title) -> bool {
        let segments: usize = title.tracks.iter().map(|track| track.segments.len()).sum();
        title.file_count() + segments >= self.settings.indexing.min_items
    }

    /// Gives an inline title an index, unless the title has a timeout pending or changes meanwhile.
    pub async fn index_title(&self, id: Id) -> Result<(), Error> {
        let Some(StoredTitle::Inline(title)) = self.catalog.peek().title_by_id(id).cloned() else {
            return Ok(());
        };
        if !title.staged.is_empty() || title.files.values().any(|file| file.expires().is_some()) {
            return Ok(());
        }

        let write = self.writer.start_write(id).await?;
        let indexed = write.store_index(&title).await?;
        let transaction = write.begin_commit().await?;
        let library = transaction.library();
        let latest = library.title_by_id(id).and_then(StoredTitle::inline);
        if latest.is_some_and(|latest| Arc::ptr_eq(latest, &title)) {
            transaction.commit(vec![Change::Indexed(Arc::new(indexed))]).await?;
        }
        Ok(())
    }

    /// Records that all pieces of a title are in their places in this `shape`, if it is unchanged.
    pub(super) async fn mark_settled(
        &self,
        indexed: &Arc<IndexedTitle>,
        shape: u32,
    ) -> Result<(), Error> {
        let transaction = self.catalog.begin_for(indexed.id).await?;
        let library = transaction.library();
        if let Some(StoredTitle::Indexed(latest)) = library.title_by_id(indexed.id)
            && Arc::ptr_eq(latest, indexed)
        {
            let settled = IndexedTitle { settled_in: Some(shape), ..IndexedTitle::clone(indexed) };
            transaction.commit(vec![Change::Indexed(Arc::new(settled))]).await?;
        }
        Ok(())
    }
}
