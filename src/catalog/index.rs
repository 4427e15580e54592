//! A title whose list of files and segments, its *index*, is stored as pieces and not in the catalog.

use std::fmt;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use super::summary::Summary;
use super::{Date, Edit, File, Id, Title, TitleName};

/// All that the catalog holds of such a title.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct IndexedTitle {
    pub name: TitleName,
    pub id: Id,
    /// The pieces of the index.
    pub index: File,
    pub summary: Summary,
    /// The dates are kept here, because the index is written before the commit sets them.
    pub added: Option<Date>,
    pub modified: Option<Date>,
    /// The [`Roster::shape`](super::Roster::shape) in which every piece is known to be in its place.
    /// The mover then has no need to read the index.
    pub settled_in: Option<u32>,
    #[serde(skip)]
    pub loaded: Arc<LoadedIndex>,
}

/// Where an origin holds a title once it has read its index. All values compare as equal.
#[derive(Default)]
pub struct LoadedIndex {
    title: RwLock<HeldTitle>,
    /// Whether the title was asked for since the cache last looked.
    was_used: AtomicBool,
    /// Held while the index is read, so that all who want it share one read.
    pub reading: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct HeldTitle {
    /// This finds the title for as long as any request or job has it.
    shared: Weak<Title>,
    /// Set while the cache keeps the title in memory.
    cached: Option<Arc<Title>>,
}

/// The text of the index of `title`.
pub fn encode_index(title: &Title) -> Vec<u8> {
    let content = Edit { added: None, modified: None, ..title.to_edit() };
    serde_json::to_vec(&content).expect("an edit has only text as keys")
}

impl IndexedTitle {
    /// The title with only its index, and none of its files.
    pub fn without_files(&self) -> Title {
        let mut title = Title::new(self.name.clone(), self.id);
        title.index = Some(self.index.clone());
        title
    }

    /// The whole title, from the `text` of its index.
    pub fn decode(&self, text: &[u8]) -> serde_json::Result<Title> {
        let content: Edit = serde_json::from_slice(text)?;
        let mut title = self.without_files();
        title.apply(Edit { added: self.added, modified: self.modified, ..content });
        Ok(title)
    }
}

impl LoadedIndex {
    /// The title, if anything holds it in memory.
    pub fn get(&self) -> Option<Arc<Title>> {
        self.title.read().shared.upgrade()
    }

    /// The title, if the cache keeps it. This counts as a use.
    pub fn get_cached(&self) -> Option<Arc<Title>> {
        // Load before storing, so that requests for a hot title do not write to shared memory.
        if !self.was_used.load(Relaxed) {
            self.was_used.store(true, Relaxed);
        }
        self.title.read().cached.clone()
    }

    /// Lets others find `title` for as long as the caller holds it.
    pub fn share(&self, title: &Arc<Title>) {
        self.title.write().shared = Arc::downgrade(title);
    }

    /// Keeps a title in memory, or with `None` lets it go. Returns the one that was kept before.
    pub fn set_cached(&self, title: Option<Arc<Title>>) -> Option<Arc<Title>> {
        std::mem::replace(&mut self.title.write().cached, title)
    }

    /// Whether the title was asked for since the last call.
    pub fn take_was_used(&self) -> bool {
        self.was_used.swap(false, Relaxed)
    }
}

impl PartialEq for LoadedIndex {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for LoadedIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LoadedIndex").finish_non_exhaustive()
    }
}
