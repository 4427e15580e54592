//! Comparing what the backends have with what the catalog names.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use futures_util::future::join_all;
use tokio::time::Instant;

use super::Maintenance;
use super::sweep::SPARE_GRACE;
use crate::backend::{Folder, Key, Member};
use crate::catalog::{Hash, Id, PIECES, Title, offload};
use crate::ecbc::BackendSet;
use crate::write::Orphan;

impl Maintenance {
    /// Lists one title's pieces on the live backends, to find litter and missing copies.
    pub(super) async fn scan_title(&self, id: Id) {
        let before = self.catalog.peek().title_by_id(id).cloned();
        let listings = self.list_everywhere(&Key::trusted(format!("{PIECES}/{id}"))).await;
        let news = self.catalog.last_remote_change();
        let after = self.catalog.peek().title_by_id(id).cloned();
        let size = listings.iter().map(|(_, names)| names.len()).sum();
        let (title, old) = (after.clone(), before);
        let Differences { missing, litter } =
            offload(size, move || Differences::new(old, title, listings)).await;

        for (_, piece) in
            after.iter().filter(|_| !missing.is_empty()).flat_map(|title| title.pieces())
        {
            for backend in missing.get(&piece.hash).copied().unwrap_or_default() {
                self.reader.damage.report(id, piece, backend);
            }
        }
        for (hash, backends, is_spare) in litter {
            let grace =
                if is_spare { SPARE_GRACE.min(self.settings.grace) } else { self.settings.grace };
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
                due: Instant::now() + self.settings.grace,
                news: None,
            };
            let ours = names.iter().filter(|name| Folder::is_unfinished(name));
            ours.filter_map(|name| folder.join(name).ok())
                .for_each(|key| self.writer.pins.note_orphan(key, litter));
        }
    }

    async fn list_everywhere(&self, folder: &Key) -> Vec<(usize, Vec<String>)> {
        let list =
            |member: Arc<Member>| async move { Some((member.id, member.list(folder).await.ok()?)) };
        let available = self.catalog.fleet.among(self.catalog.fleet.available());
        join_all(available.into_iter().map(list)).await.into_iter().flatten().collect()
    }
}

/// The differences between listings and the catalog.
struct Differences {
    missing: HashMap<Hash, BackendSet>,
    /// With whether the piece is still named on other backends.
    litter: Vec<(Hash, BackendSet, bool)>,
}

impl Differences {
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
