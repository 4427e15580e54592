//! What has happened in an episode.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::model::{Model, Tick, Version};

/// How often each thing happened.
pub type Tally = BTreeMap<&'static str, u64>;

/// What jobs write down.
#[derive(Default)]
pub struct Books {
    pub model: Model,
    pub tally: Tally,
    pub diary: Vec<(Instant, String)>,
}

/// A write in progress, which ends in the model when this is dropped.
pub struct Attempt {
    books: Arc<Mutex<Books>>,
    title: &'static str,
    start: Tick,
    acknowledged: bool,
}

impl Books {
    pub fn count(&mut self, event: &'static str) {
        *self.tally.entry(event).or_default() += 1;
    }

    pub fn note(&mut self, event: String) {
        self.diary.push((Instant::now(), event));
    }
}

impl Attempt {
    pub fn new(books: Arc<Mutex<Books>>, title: &'static str, version: Version) -> Self {
        let start = books.lock().model.start(title, version);
        Self { books, title, start, acknowledged: false }
    }

    pub fn end(mut self, acknowledged: bool) {
        self.acknowledged = acknowledged;
    }
}

impl Drop for Attempt {
    fn drop(&mut self) {
        let model = &mut self.books.lock().model;
        model.end(self.title, self.start, self.acknowledged);
    }
}
