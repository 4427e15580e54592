//! Getting a whole title: from memory, or by reading its index.
//!
//! An index is read like any other pieces, so it is checked and hedged, and a bad copy is reported.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use tokio::time::timeout;

use super::attempt::RunningAttempts;
use super::error::Error;
use super::job::{Purpose, ReadJob};
use super::reader::Reader;
use crate::backend::Overloaded;
use crate::catalog::record::TEXT_BYTES_PER_FILE;
use crate::catalog::{IndexedTitle, StoredTitle, Title, TitleName, offload};

/// How long a request waits for another's read of the same index, and then for its turn to read.
const TURN_TIMEOUT: Duration = Duration::from_secs(30);

impl Reader {
    /// The whole title, for a client. Its index stays in memory for the next one.
    pub async fn title(&self, stored: &StoredTitle) -> Result<Arc<Title>, Error> {
        let indexed = match stored {
            StoredTitle::Inline(title) => return Ok(title.clone()),
            StoredTitle::Indexed(indexed) => indexed,
        };
        if let Some(title) = indexed.loaded.get_cached() {
            return Ok(title);
        }

        let title = self.load_index(indexed).await?;
        self.indexes.insert(&indexed.loaded, title.clone());
        if let Some(cache) = &self.cache {
            cache.make_room_for(self.indexes.bytes());
        }
        Ok(title)
    }

    /// The whole title, for a job that goes through many. It is in memory only while it is held.
    pub async fn title_uncached(&self, stored: &StoredTitle) -> Result<Arc<Title>, Error> {
        match stored {
            StoredTitle::Inline(title) => Ok(title.clone()),
            StoredTitle::Indexed(indexed) => self.load_index(indexed).await,
        }
    }

    /// As [`Self::title_uncached`], for the title that has this name now, if there is one.
    pub async fn latest_title(&self, name: &TitleName) -> Result<Option<Arc<Title>>, Error> {
        let Some(stored) = self.catalog.peek().titles.get(name).cloned() else {
            return Ok(None);
        };
        self.title_uncached(&stored).await.map(Some)
    }

    /// This is boxed because a read of a piece may need an index, and an index is read as pieces.
    fn load_index<'a>(
        &'a self,
        indexed: &'a Arc<IndexedTitle>,
    ) -> BoxFuture<'a, Result<Arc<Title>, Error>> {
        async move {
            let reading = timeout(TURN_TIMEOUT, indexed.loaded.reading.lock()).await;
            let _reading = reading.or(Err(Overloaded))?;
            if let Some(title) = indexed.loaded.get() {
                return Ok(title);
            }

            let permit = timeout(TURN_TIMEOUT, self.index_reads.acquire()).await;
            let _permit = permit.or(Err(Overloaded))?;
            let title = Arc::new(self.read_index(indexed).await?);
            self.metrics.index_reads.inc();
            self.catalog.note_title_in_memory(&title);
            indexed.loaded.share(&title);
            Ok(title)
        }
        .boxed()
    }

    async fn read_index(&self, indexed: &Arc<IndexedTitle>) -> Result<Title, Error> {
        let bare = Arc::new(indexed.without_files());
        let mut text = Vec::new();
        for (path, piece) in bare.pieces() {
            let job = ReadJob::alone(&bare, path, piece, Purpose::Index);
            for chunk in self.race(&job, &RunningAttempts::default()).await? {
                text.extend_from_slice(&chunk);
            }
        }

        let indexed = indexed.clone();
        let decoded =
            offload(text.len() / TEXT_BYTES_PER_FILE, move || indexed.decode(&text)).await;
        decoded.map_err(|error| Error::BadIndex(error.to_string()))
    }
}
