//! Comparing what the backends have with what the catalog names, and deleting the litter.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep, sleep_until};

use super::Maintenance;
use crate::backend::{Key, Member};
use crate::catalog::{Change, DELETE_WINDOW, Hash, Id, Title, offload};
use crate::ecbc::BackendSet;
use crate::write::Orphan;
use crate::write::{Error, PARALLEL_PIECES};

/// The grace for a spare copy of a piece that is still named. An origin that has not heard of the
/// move finds the other copies, so it need only cover reads in flight and followers' delay.
pub const SPARE_GRACE: Duration = Duration::from_secs(3);

/// Objects to a sweep: about what a slow disk deletes within the window.
const BATCH: usize = 2048;

impl Maintenance {
    /// Sweeps what is due, having waited out the short grace of spare copies if there are any.
    pub async fn sweep_everything(&self) -> Result<usize, Error> {
        self.scan_all_titles().await;
        let soon = Instant::now() + SPARE_GRACE;
        if self.writer.pins.orphans_on(self.catalog.fleet.available(), Some(soon)) > 0 {
            sleep_until(soon).await;
        }
        self.sweep().await
    }

    /// Deletes the litter whose grace is over, and returns the number of copies.
    pub async fn sweep(&self) -> Result<usize, Error> {
        let _turn = self.sweeping.lock().await;
        let mut swept = 0;
        loop {
            let locked = self.writer.pins.lock_due_orphans(Instant::now(), BATCH);
            if locked.objects.is_empty() {
                return Ok(swept);
            }
            let deleted = self.delete(&locked.objects).await;
            if deleted.is_err() {
                locked
                    .objects
                    .iter()
                    .for_each(|(key, litter)| self.writer.pins.note_orphan(key.clone(), *litter));
            }
            swept += deleted?;
        }
    }

    async fn delete(&self, locked: &[(Key, Orphan)]) -> Result<usize, Error> {
        let identify = |member: Arc<Member>| async move {
            self.catalog.check_marker(&member).await.ok().map(|()| member)
        };
        let available = self.catalog.fleet.among(self.catalog.fleet.available());
        let members = join_all(available.into_iter().map(identify)).await;

        let transaction = self.catalog.begin().await?;
        let (library, deadline) = (transaction.library(), Instant::now() + DELETE_WINDOW);
        // Another writer may have named a piece since it was seen, so its grace must start again.
        let (mut locked, news) = (Vec::from_iter(locked), self.catalog.last_remote_change());
        locked.retain(|(_, litter)| {
            let outdated = litter.piece.filter(|_| litter.news != news);
            outdated
                .inspect(|&(title, _)| self.writer.changed_titles.mark_for_move_and_sweep(title))
                .is_none()
        });
        if locked.is_empty() {
            return Ok(0);
        }
        // This commit proves that the catalog is whole and still ours, and warns any successor.
        transaction.commit(vec![Change::Sweeping(true)]).await?;

        let pieces = locked.iter().filter_map(|(_, litter)| litter.piece);
        let titles = pieces.map(|(title, _)| title).collect();
        let named = holders_in(library.titles.values().cloned(), &titles).await;
        let in_use = holders_in(self.catalog.titles_being_read().into_iter(), &titles).await;
        let mut deletes = Vec::new();
        for (key, litter) in locked {
            let holders = |of: &HashMap<_, BackendSet>| {
                let holders = litter.piece.and_then(|piece| of.get(&piece).copied());
                holders.unwrap_or_default()
            };
            let (unnamed, in_use) = (litter.backends - holders(&named), holders(&in_use));
            let is_unnamed = |member: &&Arc<Member>| unnamed.contains(member.id);
            for member in members.iter().flatten().filter(is_unnamed) {
                deletes.push(async move {
                    if Instant::now() < deadline && !in_use.contains(member.id) {
                        return Some(member.delete(key).await.is_ok());
                    }
                    let backends = BackendSet::of(member.id);
                    self.postpone(key, Orphan { backends, ..*litter });
                    None
                });
            }
        }
        let deletes = stream::iter(deletes).buffer_unordered(PARALLEL_PIECES);
        let outcomes: Vec<_> = deletes.collect().await;
        if outcomes.contains(&Some(false)) {
            // A delete that failed may yet arrive, and must not find a new copy.
            sleep(Member::DELETE_TIMEOUT).await;
        }
        let deleted = outcomes.iter().filter(|&&done| done == Some(true)).count();
        self.copies_swept.inc_by(deleted as u64);
        let transaction = self.catalog.begin().await?;
        transaction.commit(vec![Change::Sweeping(false)]).await?;
        Ok(deleted)
    }

    fn postpone(&self, key: &Key, litter: Orphan) {
        let due = Instant::now() + SPARE_GRACE;
        self.writer.pins.note_orphan(key.clone(), Orphan { due, ..litter });
    }
}

/// The holders that those of `titles` which have one of `ids` name for their pieces.
async fn holders_in(
    titles: impl Iterator<Item = Arc<Title>>,
    ids: &BTreeSet<Id>,
) -> HashMap<(Id, Hash), BackendSet> {
    let titles: Vec<_> = titles.filter(|title| ids.contains(&title.id)).collect();
    offload(titles.iter().map(|title| title.files.len()).sum(), move || {
        let mut holders: HashMap<_, BackendSet> = HashMap::new();
        for title in &titles {
            title.pieces().for_each(|(_, piece)| {
                *holders.entry((title.id, piece.hash)).or_default() |= piece.holders
            });
        }
        holders
    })
    .await
}
