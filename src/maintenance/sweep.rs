//! The sweeper: it deletes the orphans that scans have found, once their grace period is over.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep, sleep_until};

use super::Maintenance;
use crate::backend::{Key, Member};
use crate::catalog::{Change, DELETE_WINDOW, Hash, StoredTitle, Title, offload};
use crate::ecbc::BackendSet;
use crate::write::{Error, Orphan};

/// The grace period of a spare copy: an orphan whose piece the catalog still names on other backends.
///
/// It is short, because an origin that has not heard of the move finds the other copies. It only
/// has to cover the reads in flight, and the delay with which other origins follow the catalog.
pub const SPARE_GRACE: Duration = Duration::from_secs(3);

/// The most objects in one batch: about what a slow disk deletes within [`DELETE_WINDOW`].
const OBJECTS_PER_BATCH: usize = 2048;

/// The most deletes in flight, on all backends together.
const PARALLEL_DELETES: usize = 32;

/// The holders of a title's pieces, by their hashes.
type HoldersByPiece = HashMap<Hash, BackendSet>;

/// What became of one orphaned copy.
#[derive(Clone, Copy, PartialEq)]
enum Deletion {
    Done,
    Failed,
    /// It was not tried, because a response may still read the copy or the batch ran out of time.
    Postponed,
}

impl Maintenance {
    /// Scans every title and then sweeps, returning the number of copies deleted. If any orphans
    /// will be due within [`SPARE_GRACE`], waits for them first.
    pub async fn sweep_everything(&self) -> Result<usize, Error> {
        self.scan_all_titles().await;

        let soon = Instant::now() + SPARE_GRACE;
        if self.writer.pins.orphans_on(self.catalog.fleet.available(), Some(soon)) > 0 {
            sleep_until(soon).await;
        }
        self.sweep().await
    }

    /// Deletes the orphans whose grace period is over, and returns the number of copies deleted.
    pub async fn sweep(&self) -> Result<usize, Error> {
        let _sweeping = self.sweeping.lock().await;
        let mut swept = 0;
        while !self.is_stopping.load(Relaxed) {
            let locked = self.writer.pins.lock_due_orphans(Instant::now(), OBJECTS_PER_BATCH);
            if locked.objects.is_empty() {
                break;
            }
            match self.delete_batch(&locked.objects).await {
                Ok(deleted) => swept += deleted,
                Err(error) => {
                    // Put the orphans back for the next sweep.
                    for (key, orphan) in &locked.objects {
                        self.writer.pins.note_orphan(key.clone(), *orphan);
                    }
                    return Err(error);
                }
            }
        }
        Ok(swept)
    }

    /// Deletes those copies in `batch` that the catalog still does not name, and returns their
    /// number. The caller holds the batch's deletion lock.
    async fn delete_batch(&self, batch: &[(Key, Orphan)]) -> Result<usize, Error> {
        let members = self.backends_with_good_markers().await;

        let transaction = self.catalog.begin_shared().await?;
        let deadline = Instant::now() + DELETE_WINDOW;
        let orphans = self.without_outdated(batch);
        if orphans.is_empty() {
            return Ok(0);
        }
        // This commit proves that this origin is still the writer and has the latest catalog. It
        // also tells an origin that takes over to wait for the deletes below.
        transaction.commit(vec![Change::Sweeping(true)]).await?;

        let mut deletions = Vec::new();
        // The batch is sorted by key, so the orphans of one title are together.
        for of_title in orphans.chunk_by(|(_, a), (_, b)| a.title() == b.title()) {
            // An index that cannot be read may name anything. A later scan finds the orphans again.
            let Some((named, being_read)) = self.uses_of(of_title, deadline).await else {
                continue;
            };
            for (key, orphan) in of_title {
                let unnamed = orphan.backends - holders_of(orphan, &named);
                let in_use = holders_of(orphan, &being_read);
                for member in members.iter().filter(|member| unnamed.contains(member.id)) {
                    deletions.push(self.delete_copy(member, key, orphan, in_use, deadline));
                }
            }
        }
        let outcomes: Vec<_> =
            stream::iter(deletions).buffer_unordered(PARALLEL_DELETES).collect().await;

        if outcomes.contains(&Deletion::Failed) {
            // A delete that failed may still reach its backend. Keep the objects locked until it no
            // longer can, or it could remove a copy that a write has just stored.
            sleep(Member::DELETE_TIMEOUT).await;
        }
        let deleted = outcomes.iter().filter(|&&outcome| outcome == Deletion::Done).count();
        self.copies_swept.inc_by(deleted as u64);

        self.catalog.begin_shared().await?.commit(vec![Change::Sweeping(false)]).await?;
        Ok(deleted)
    }

    /// Where the catalog names the pieces of these orphans, which are all of one title, and where the
    /// versions of the title do that responses are still reading. `None` if that cannot be known.
    async fn uses_of(
        &self,
        orphans: &[&(Key, Orphan)],
        deadline: Instant,
    ) -> Option<(HoldersByPiece, HoldersByPiece)> {
        let Some(id) = orphans.first()?.1.title() else {
            return Some(Default::default());
        };

        let stored = self.catalog.peek().title_by_id(id).cloned();
        let current = match stored {
            // Reading indexes may take only half of the time for deletes, or none might be left.
            Some(StoredTitle::Indexed(indexed))
                if Instant::now() + DELETE_WINDOW / 2 > deadline
                    && indexed.loaded.get().is_none() =>
            {
                self.writer.changed_titles.mark_for_move_and_sweep(id);
                return None;
            }
            // The index is cached, so that the next try has it even if this one runs out of time.
            Some(stored) => Some(self.reader.title(&stored).await.ok()?),
            None => None,
        };
        let mut being_read = self.catalog.titles_being_read();
        being_read.retain(|title| title.id == id);

        let hashes = orphans.iter().filter_map(|(_, orphan)| Some(orphan.piece?.1));
        let hashes: HashSet<Hash> = hashes.collect();
        let file_count = current.iter().chain(&being_read).map(|title| title.file_count()).sum();
        let find =
            move || (holders_in(current.as_slice(), &hashes), holders_in(&being_read, &hashes));
        Some(offload(file_count, find).await)
    }

    /// Cuts any sweep short and waits for its end. No other begins after this.
    pub async fn stop_sweeping(&self) {
        self.is_stopping.store(true, Relaxed);
        drop(self.sweeping.lock().await);
    }

    /// The available backends whose markers show that they have not been wiped or swapped.
    async fn backends_with_good_markers(&self) -> Vec<Arc<Member>> {
        let check = |member: Arc<Member>| async move {
            self.catalog.check_marker(&member).await.ok()?;
            Some(member)
        };
        let available = self.catalog.fleet.among(self.catalog.fleet.available());
        let checked = join_all(available.into_iter().map(check)).await;
        checked.into_iter().flatten().collect()
    }

    /// Leaves out the pieces that were found before another origin's latest change, and asks for
    /// their titles to be scanned again. That origin may have named the pieces in between, so their
    /// grace period must start again.
    fn without_outdated<'a>(&self, batch: &'a [(Key, Orphan)]) -> Vec<&'a (Key, Orphan)> {
        let last_remote_change = self.catalog.last_remote_change();
        let mut current = Vec::new();
        for object @ (_, orphan) in batch {
            if let Some((title, _)) = orphan.piece
                && orphan.last_remote_change != last_remote_change
            {
                self.writer.changed_titles.mark_for_move_and_sweep(title);
            } else {
                current.push(object);
            }
        }
        current
    }

    /// Deletes `member`'s copy of an orphan. Leaves it for a later sweep if `deadline` has passed,
    /// or if `member` is among the backends where the copy is `in_use`.
    async fn delete_copy(
        &self,
        member: &Member,
        key: &Key,
        orphan: &Orphan,
        in_use: BackendSet,
        deadline: Instant,
    ) -> Deletion {
        let is_out_of_time = Instant::now() >= deadline || self.is_stopping.load(Relaxed);
        if is_out_of_time || in_use.contains(member.id) {
            let backends = BackendSet::of(member.id);
            let due = Instant::now() + SPARE_GRACE;
            self.writer.pins.note_orphan(key.clone(), Orphan { backends, due, ..*orphan });
            return Deletion::Postponed;
        }
        match member.delete(key).await {
            Ok(()) => Deletion::Done,
            Err(_) => Deletion::Failed,
        }
    }
}

/// The holders that `titles` name for the pieces with these `hashes`.
fn holders_in(titles: &[Arc<Title>], hashes: &HashSet<Hash>) -> HoldersByPiece {
    let mut holders = HoldersByPiece::new();
    for (_, piece) in titles.iter().flat_map(|title| title.pieces()) {
        if hashes.contains(&piece.hash) {
            *holders.entry(piece.hash).or_default() |= piece.holders;
        }
    }
    holders
}

/// The backends that `holders` has for an orphan's piece, if any.
fn holders_of(orphan: &Orphan, holders: &HoldersByPiece) -> BackendSet {
    orphan.piece.and_then(|(_, hash)| holders.get(&hash)).copied().unwrap_or_default()
}
