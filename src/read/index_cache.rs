//! Which indexed titles stay in memory when no request is using them.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use crate::catalog::{LoadedIndex, Title};

/// The memory for indexes when the cache is small or off. Otherwise they may take half of the cache.
const MIN_CAPACITY_BYTES: usize = 32 << 20;

/// This many indexes are kept however large they are, or a few huge titles would each be read anew
/// for every request.
const MIN_INDEXES: usize = 8;

/// About how much memory a title takes for each of its files, and for each of its segments.
const BYTES_PER_FILE: usize = 300;
const BYTES_PER_SEGMENT: usize = 100;
const BYTES_PER_RECORDED_SEGMENT: usize = 800;

/// The indexes in memory, in the order in which they are considered for eviction.
pub struct IndexCache {
    capacity: usize,
    entries: Mutex<VecDeque<Entry>>,
}

struct Entry {
    /// This is weak, so that a title goes as soon as no library has it.
    index: Weak<LoadedIndex>,
    bytes: usize,
}

impl IndexCache {
    pub fn new(cache_bytes: usize) -> Self {
        Self { capacity: MIN_CAPACITY_BYTES.max(cache_bytes / 2), entries: Mutex::default() }
    }

    /// About how much memory the indexes take.
    pub fn bytes(&self) -> usize {
        let entries = self.entries.lock();
        entries.iter().filter(|entry| entry.index.strong_count() > 0).map(|entry| entry.bytes).sum()
    }

    /// Keeps `title` in `index`, and lets go of others that have not been used lately.
    pub fn insert(&self, index: &Arc<LoadedIndex>, title: Arc<Title>) {
        let segments: usize = title.tracks.iter().map(|track| track.segments.len()).sum();
        let recorded = title.kept.len() * BYTES_PER_RECORDED_SEGMENT;
        let bytes = recorded + title.files.len() * BYTES_PER_FILE + segments * BYTES_PER_SEGMENT;

        // Freeing a title takes a while, so these are dropped after the lock.
        let mut evicted = Vec::new();
        let mut entries = self.entries.lock();
        if index.set_cached(Some(title)).is_some() {
            return;
        }
        entries.retain(|entry| entry.index.strong_count() > 0);
        entries.push_back(Entry { index: Arc::downgrade(index), bytes });

        let mut total: usize = entries.iter().map(|entry| entry.bytes).sum();
        let mut second_chances = entries.len();
        while total > self.capacity
            && entries.len() > MIN_INDEXES
            && let Some(entry) = entries.pop_front()
        {
            let index = entry.index.upgrade();
            if second_chances > 0 && index.as_ref().is_some_and(|index| index.take_was_used()) {
                second_chances -= 1;
                entries.push_back(entry);
            } else {
                total -= entry.bytes;
                evicted.extend(index.map(|index| index.set_cached(None)));
            }
        }
    }

    pub fn clear(&self) {
        let entries = std::mem::take(&mut *self.entries.lock());
        for index in entries.iter().filter_map(|entry| entry.index.upgrade()) {
            index.set_cached(None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::catalog::{File, Id};

    #[test]
    fn a_title_in_use_outlasts_any_number_that_are_used_once() {
        let mut title = Title::new("film".parse().unwrap(), Id::default());
        title.files.insert("a.ts".parse().unwrap(), File::new(Vec::new()));
        let title = Arc::new(title);
        let cache = IndexCache { capacity: 20 * BYTES_PER_FILE, entries: Mutex::default() };

        let indexes: Vec<Arc<LoadedIndex>> = (0..100).map(|_| Arc::default()).collect();
        for index in &indexes {
            cache.insert(index, title.clone());
            assert!(indexes[0].get_cached().is_some());
            assert!(cache.bytes() <= cache.capacity);
        }
        assert_eq!(indexes.iter().filter(|index| index.get_cached().is_some()).count(), 20);

        drop(indexes);
        assert_eq!((cache.bytes(), Arc::strong_count(&title)), (0, 1));
    }
}
