//! Comparing what the backends have with what the catalog names, and deleting the litter.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};

use super::Maintenance;
use crate::backend::{Folder, Key, Member};
use crate::catalog::{Change, DELETE_WINDOW, Hash, Id, PIECES, Title, offload};
use crate::ecbc::BackendSet;
use crate::write::Orphan;
use crate::write::{Error, PARALLEL_PIECES};

/// The grace for a spare copy of a piece that is still named. An origin that has not heard of the
/// move finds the other copies, so it need only cover reads in flight and followers' delay.
pub const SPARE_GRACE: Duration = Duration::from_secs(3);

/// Objects to a sweep: about what a slow disk deletes within the window.
const BATCH: usize = 2048;

impl Maintenance {
    /// Lists one title's pieces on the live backends, to find litter and missing copies.
    pub(super) async fn scan_title(&self, id: Id) {
        let before = self.catalog.peek().title_by_id(id).cloned();
        let listings = self.list_everywhere(&Key::trusted(format!("{PIECES}/{id}"))).await;
        let news = self.catalog.last_remote_change();
        let after = self.catalog.peek().title_by_id(id).cloned();
        let size = listings.iter().map(|(_, names)| names.len()).sum();
        let (title, old) = (after.clone(), before);
        let Stock { missing, litter } =
            offload(size, move || Stock::new(old, title, listings)).await;

        for (_, piece) in
            after.iter().filter(|_| !missing.is_empty()).flat_map(|title| title.pieces())
        {
            for backend in missing.get(&piece.hash).copied().unwrap_or_default() {
                self.reader.damage.report(id, piece, backend);
            }
        }
        for (hash, backends, is_spare) in litter {
            let grace =
                if is_spare { SPARE_GRACE.min(self.policy.grace) } else { self.policy.grace };
            let due = Instant::now() + grace;
            self.writer
                .pins
                .note_orphan(hash.key(id), Orphan { piece: Some((id, hash)), backends, due, news });
        }
    }

    /// Takes stock of every title that the catalog or a backend knows, and of unfinished writes.
    pub async fn scan_all_titles(&self) {
        let mut ids: BTreeSet<_> =
            self.catalog.peek().titles.values().map(|title| title.id).collect();
        for (_, names) in self.list_everywhere(&Key::trusted(PIECES)).await {
            ids.extend(names.iter().filter_map(|name| name.parse::<Id>().ok()));
        }
        for id in ids {
            self.scan_title(id).await;
        }
        let folder = Key::trusted(Folder::UNFINISHED);
        for (backend, names) in self.list_everywhere(&folder).await {
            // Nothing pins these, but deleting one early could only make its write fail.
            let litter = Orphan {
                piece: None,
                backends: BackendSet::of(backend),
                due: Instant::now() + self.policy.grace,
                news: None,
            };
            let ours = names.iter().filter(|name| Folder::is_unfinished(name));
            ours.filter_map(|name| folder.join(name).ok())
                .for_each(|key| self.writer.pins.note_orphan(key, litter));
        }
    }

    /// Deletes the litter whose grace is over, and returns the number of copies.
    pub async fn sweep(&self) -> Result<usize, Error> {
        let _turn = self.sweeping.lock().await;
        let mut swept = 0;
        loop {
            let doomed = self.writer.pins.lock_due_orphans(Instant::now(), BATCH);
            if doomed.objects.is_empty() {
                return Ok(swept);
            }
            let deleted = self.delete(&doomed.objects).await;
            if deleted.is_err() {
                doomed
                    .objects
                    .iter()
                    .for_each(|(key, litter)| self.writer.pins.note_orphan(key.clone(), *litter));
            }
            swept += deleted?;
        }
    }

    async fn delete(&self, doomed: &[(Key, Orphan)]) -> Result<usize, Error> {
        let identify = |member: Arc<Member>| async move {
            self.catalog.check_marker(&member).await.ok().map(|()| member)
        };
        let live = self.catalog.fleet.among(self.catalog.fleet.available());
        let members = join_all(live.into_iter().map(identify)).await;

        let transaction = self.catalog.begin().await?;
        let (library, deadline) = (transaction.library(), Instant::now() + DELETE_WINDOW);
        // Another writer may have named a piece since it was seen, so its grace must start again.
        let (mut doomed, news) = (Vec::from_iter(doomed), self.catalog.last_remote_change());
        doomed.retain(|(_, litter)| {
            let outdated = litter.piece.filter(|_| litter.news != news);
            outdated
                .inspect(|&(title, _)| self.writer.changed_titles.mark_for_move_and_sweep(title))
                .is_none()
        });
        if doomed.is_empty() {
            return Ok(0);
        }
        // This commit proves that the catalog is whole and still ours, and warns any successor.
        transaction.commit(vec![Change::Sweeping(true)]).await?;

        let pieces = doomed.iter().filter_map(|(_, litter)| litter.piece);
        let titles = pieces.map(|(title, _)| title).collect();
        let named = holders_in(library.titles.values().cloned(), &titles).await;
        let in_use = holders_in(self.catalog.titles_being_read().into_iter(), &titles).await;
        let mut deletes = Vec::new();
        for (key, litter) in doomed {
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
                    self.put_off(key, Orphan { backends, ..*litter });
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

    fn put_off(&self, key: &Key, litter: Orphan) {
        let due = Instant::now() + SPARE_GRACE;
        self.writer.pins.note_orphan(key.clone(), Orphan { due, ..litter });
    }

    async fn list_everywhere(&self, folder: &Key) -> Vec<(usize, Vec<String>)> {
        let list =
            |member: Arc<Member>| async move { Some((member.id, member.list(folder).await.ok()?)) };
        let live = self.catalog.fleet.among(self.catalog.fleet.available());
        join_all(live.into_iter().map(list)).await.into_iter().flatten().collect()
    }
}

/// The differences between listings and the catalog.
struct Stock {
    missing: HashMap<Hash, BackendSet>,
    /// With whether the piece is still named on other backends.
    litter: Vec<(Hash, BackendSet, bool)>,
}

impl Stock {
    /// A copy is missing only if the title named it both `before` and `after` it was not listed.
    fn new(
        before: Option<Arc<Title>>,
        after: Option<Arc<Title>>,
        listings: Vec<(usize, Vec<String>)>,
    ) -> Self {
        let [before, after] =
            [before, after].map(|title| title.map(|title| title.objects()).unwrap_or_default());
        let listed: BackendSet = listings.iter().map(|(backend, _)| *backend).collect();
        let mut present: BTreeMap<Hash, BackendSet> = BTreeMap::new();
        for (backend, names) in listings {
            for hash in names.iter().filter_map(|name| name.parse().ok()) {
                present.entry(hash).or_default().insert(backend);
            }
        }
        let missing = after.iter().filter_map(|(hash, &(holders, _))| {
            let absent = (holders & before.get(hash)?.0 & listed)
                - present.get(hash).copied().unwrap_or_default();
            (!absent.is_empty()).then_some((*hash, absent))
        });
        let litter = present.iter().filter_map(|(hash, &backends)| {
            let holders = after.get(hash).map(|&(holders, _)| holders);
            let unnamed = backends - holders.unwrap_or_default();
            (!unnamed.is_empty()).then_some((*hash, unnamed, holders.is_some()))
        });
        Self { missing: missing.collect(), litter: litter.collect() }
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
