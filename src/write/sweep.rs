//! Comparing what the backends have with what the catalog names, and deleting the litter.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use tokio::time::Instant;

use super::pins::Litter;
use super::{Error, PARALLEL_PIECES, Writer};
use crate::backend::{Folder, Key, Member};
use crate::catalog::{Change, DELETE_WINDOW, Hash, Id, PIECES, Title, offload};
use crate::ecbc::BackendSet;

/// The grace for a spare copy of a piece that is still named. An origin that has not heard of the
/// move finds the other copies, so it need only cover reads in flight and followers' delay.
pub const SPARE_GRACE: Duration = Duration::from_secs(3);

/// Objects to a sweep: about what a slow disk deletes within the window.
const BATCH: usize = 2048;

impl Writer {
    /// Lists one title's pieces on the live backends, to find litter and missing copies.
    pub(super) async fn take_stock(&self, id: Id) {
        let before = self.catalog.peek().title_by_id(id).cloned();
        let listings = self
            .list_everywhere(&Key::own(format!("{PIECES}/{id}")))
            .await;
        let after = self.catalog.peek().title_by_id(id).cloned();
        let size = listings.iter().map(|(_, names)| names.len()).sum();
        let (title, old) = (after.clone(), before);
        let Stock { missing, litter } =
            offload(size, move || Stock::new(old, title, listings)).await;

        for (_, piece) in after
            .iter()
            .filter(|_| !missing.is_empty())
            .flat_map(|title| title.pieces())
        {
            for backend in missing.get(&piece.hash).copied().unwrap_or_default() {
                self.reader.damage.report(id, piece, backend);
            }
        }
        for (hash, backends, is_spare) in litter {
            let grace = if is_spare {
                SPARE_GRACE.min(self.policy.grace)
            } else {
                self.policy.grace
            };
            self.pins.spot(
                hash.key(id),
                Litter {
                    piece: Some((id, hash)),
                    backends,
                    due: Instant::now() + grace,
                },
            );
        }
    }

    /// Takes stock of every title that the catalog or a backend knows, and of unfinished writes.
    pub(super) async fn take_full_stock(&self) {
        let mut ids: BTreeSet<_> = self
            .catalog
            .peek()
            .titles
            .values()
            .map(|title| title.id)
            .collect();
        for (_, names) in self.list_everywhere(&Key::own(PIECES)).await {
            ids.extend(names.iter().filter_map(|name| name.parse::<Id>().ok()));
        }
        for id in ids {
            self.take_stock(id).await;
        }
        let folder = Key::own(Folder::UNFINISHED);
        for (backend, names) in self.list_everywhere(&folder).await {
            // Nothing pins these, but deleting one early could only make its write fail.
            let litter = Litter {
                piece: None,
                backends: BackendSet::of(backend),
                due: Instant::now() + self.policy.grace,
            };
            let ours = names.iter().filter(|name| Folder::is_unfinished(name));
            ours.filter_map(|name| folder.join(name).ok())
                .for_each(|key| self.pins.spot(key, litter));
        }
    }

    /// Deletes the litter whose grace is over, and returns the number of copies.
    pub(super) async fn sweep(&self) -> Result<usize, Error> {
        let _turn = self.sweeping.lock().await;
        let mut swept = 0;
        loop {
            let doomed = self.pins.doom(Instant::now(), BATCH);
            if doomed.objects.is_empty() {
                return Ok(swept);
            }
            let deleted = self.delete(&doomed.objects).await;
            if deleted.is_err() {
                doomed
                    .objects
                    .iter()
                    .for_each(|(key, litter)| self.pins.spot(key.clone(), *litter));
            }
            swept += deleted?;
        }
    }

    async fn delete(&self, doomed: &[(Key, Litter)]) -> Result<usize, Error> {
        let identify = |member: Arc<Member>| async move {
            self.catalog.identify(&member).await.ok().map(|()| member)
        };
        let members = join_all(
            self.catalog
                .fleet
                .among(self.catalog.fleet.live())
                .into_iter()
                .map(identify),
        )
        .await;

        // This commit proves that the catalog is whole and still ours, and warns any successor.
        let transaction = self.catalog.begin().await?;
        let deadline = Instant::now() + DELETE_WINDOW;
        transaction.commit(vec![Change::Sweeping(true)]).await?;

        let titles: BTreeSet<_> = doomed
            .iter()
            .filter_map(|(_, litter)| Some(litter.piece?.0))
            .collect();
        let library = self.catalog.library();
        let named = holders_in(library.titles.values().cloned(), &titles).await;
        let in_use = holders_in(self.catalog.outgoing().into_iter(), &titles).await;
        let mut deletes = Vec::new();
        for (key, litter) in doomed {
            let holders = |of: &HashMap<_, BackendSet>| {
                litter.piece.and_then(|piece| of.get(&piece).copied())
            };
            let backends = litter.backends - holders(&named).unwrap_or_default();
            let put_off = move |backends| {
                self.pins.spot(
                    key.clone(),
                    Litter {
                        backends,
                        due: Instant::now() + SPARE_GRACE,
                        ..*litter
                    },
                );
            };
            if holders(&named).is_none() && holders(&in_use).is_some() {
                put_off(backends);
                continue;
            }
            for member in members
                .iter()
                .flatten()
                .filter(|member| backends.contains(member.id))
            {
                deletes.push(async move {
                    if Instant::now() >= deadline {
                        put_off(BackendSet::of(member.id));
                        return 0;
                    }
                    usize::from(member.delete(key).await.is_ok())
                });
            }
        }
        let deleted = stream::iter(deletes)
            .buffer_unordered(PARALLEL_PIECES)
            .collect::<Vec<_>>()
            .await
            .iter()
            .sum();
        self.copies_swept.inc_by(deleted as u64);
        self.catalog
            .begin()
            .await?
            .commit(vec![Change::Sweeping(false)])
            .await?;
        Ok(deleted)
    }

    async fn list_everywhere(&self, folder: &Key) -> Vec<(usize, Vec<String>)> {
        let list =
            |member: Arc<Member>| async move { Some((member.id, member.list(folder).await.ok()?)) };
        let live = self.catalog.fleet.among(self.catalog.fleet.live());
        join_all(live.into_iter().map(list))
            .await
            .into_iter()
            .flatten()
            .collect()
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
        Self {
            missing: missing.collect(),
            litter: litter.collect(),
        }
    }
}

/// The holders that those of `titles` which have one of `ids` name for their pieces.
async fn holders_in(
    titles: impl Iterator<Item = Arc<Title>>,
    ids: &BTreeSet<Id>,
) -> HashMap<(Id, Hash), BackendSet> {
    let titles: Vec<_> = titles.filter(|title| ids.contains(&title.id)).collect();
    offload(
        titles.iter().map(|title| title.files.len()).sum(),
        move || {
            let mut holders: HashMap<_, BackendSet> = HashMap::new();
            for title in &titles {
                title.pieces().for_each(|(_, piece)| {
                    *holders.entry((title.id, piece.hash)).or_default() |= piece.holders
                });
            }
            holders
        },
    )
    .await
}
