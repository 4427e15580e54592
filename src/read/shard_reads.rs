//! The reads of rows' shards, which rebuilds share with each other and with plain reads.
//!
//! Only the read of a stored copy is shared here, and never a rebuild. So two pieces of one row
//! cannot wait for each other.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use futures_util::future::{BoxFuture, Shared};
use parking_lot::Mutex;

use super::attempt::RunningAttempts;
use super::error::Error;
use crate::catalog::{Hash, Id};

/// Finished reads are cleared out of the table once it has this many entries, or twice as many as
/// were left the last time.
const MIN_ENTRIES_TO_CLEAR: usize = 256;

/// The read of one shard from its holders. It runs while anyone awaits `result`.
pub struct ShardRead {
    pub result: Shared<BoxFuture<'static, Result<Vec<Bytes>, Error>>>,
    pub attempts: Arc<RunningAttempts>,
}

/// Finds each [`ShardRead`] for as long as anyone holds it.
#[derive(Default)]
pub struct ShardReads(Mutex<Table>);

#[derive(Default)]
struct Table {
    reads: HashMap<(Id, Hash), Weak<ShardRead>>,
    clear_at: usize,
}

impl ShardRead {
    pub fn has_succeeded(&self) -> bool {
        self.result.peek().is_some_and(Result::is_ok)
    }

    fn has_failed(&self) -> bool {
        self.result.peek().is_some_and(Result::is_err)
    }
}

impl ShardReads {
    /// The read of a piece that is running or has succeeded, if there is one.
    pub fn get(&self, title: Id, hash: Hash) -> Option<Arc<ShardRead>> {
        self.0.lock().get((title, hash))
    }

    /// As [`Self::get`], but makes a `new` read if there is none.
    pub fn get_or_insert(
        &self,
        title: Id,
        hash: Hash,
        new: impl FnOnce() -> Arc<ShardRead>,
    ) -> Arc<ShardRead> {
        let mut table = self.0.lock();
        if let Some(read) = table.get((title, hash)) {
            return read;
        }
        if table.reads.len() >= table.clear_at {
            table.reads.retain(|_, read| read.strong_count() > 0);
            table.clear_at = MIN_ENTRIES_TO_CLEAR.max(2 * table.reads.len());
        }

        let read = new();
        table.reads.insert((title, hash), Arc::downgrade(&read));
        read
    }
}

impl Table {
    fn get(&self, key: (Id, Hash)) -> Option<Arc<ShardRead>> {
        self.reads.get(&key)?.upgrade().filter(|read| !read.has_failed())
    }
}
