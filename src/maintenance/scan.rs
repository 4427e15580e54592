//! Listing the backends and comparing them with the catalog, to find orphans and missing copies.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use futures_util::future::join_all;
use tokio::time::Instant;

use super::Maintenance;
use super::sweep::SPARE_GRACE;
use crate::backend::{Folder, Key, Member};
use crate::catalog::{Hash, Id, PIECES, StoredTitle, Title, offload};
use crate::ecbc::BackendSet;
use crate::read;
use crate::write::Orphan;

/// The names that one backend has in a folder.
struct Listing {
    backend: usize,
    names: Vec<String>,
}

/// How the backends' listings of one title differ from the catalog.
struct Differences {
    /// For each piece, the holders that did not list it.
    missing: HashMap<Hash, BackendSet>,
    unnamed: Vec<UnnamedCopies>,
}

/// Copies of one piece on backends that the catalog does not name as its holders.
struct UnnamedCopies {
    hash: Hash,
    backends: BackendSet,
    /// Whether the title still has the piece, on other backends.
    is_spare: bool,
}

impl Maintenance {
    /// Lists one title's pieces on the available backends. Reports missing copies to the mover, and
    /// orphans to the sweeper. An index that cannot be read may name anything, so it ends the scan.
    pub(super) async fn scan_title(&self, id: Id) {
        let Ok(before) = self.title_by_id(id).await else { return };
        let listings = self.list_available(&Key::trusted(format!("{PIECES}/{id}"))).await;
        let last_remote_change = self.catalog.last_remote_change();
        let Ok(after) = self.title_by_id(id).await else { return };

        let name_count = listings.iter().map(|listing| listing.names.len()).sum();
        let title = after.clone();
        let Differences { missing, unnamed } =
            offload(name_count, move || Differences::new(before, after, listings)).await;

        if let Some(title) = &title
            && !missing.is_empty()
        {
            for (_, piece) in title.pieces() {
                for backend in missing.get(&piece.hash).copied().unwrap_or_default() {
                    self.reader.damage.report(id, piece, backend);
                }
            }
        }

        for UnnamedCopies { hash, backends, is_spare } in unnamed {
            let grace =
                if is_spare { SPARE_GRACE.min(self.settings.grace) } else { self.settings.grace };
            let due = Instant::now() + grace;
            let orphan = Orphan { piece: Some((id, hash)), backends, due, last_remote_change };
            self.writer.pins.note_orphan(hash.key(id), orphan);
        }
    }

    /// Scans every title that the catalog names or a backend has, and the unfinished writes.
    pub async fn scan_all_titles(&self) {
        let mut ids: BTreeSet<_> =
            self.catalog.peek().titles.values().map(StoredTitle::id).collect();
        for listing in self.list_available(&Key::trusted(PIECES)).await {
            ids.extend(listing.names.iter().filter_map(|name| name.parse::<Id>().ok()));
        }

        for id in ids {
            self.scan_title(id).await;
        }
        self.scan_unfinished_writes().await;
    }

    async fn title_by_id(&self, id: Id) -> Result<Option<Arc<Title>>, read::Error> {
        let Some(stored) = self.catalog.peek().title_by_id(id).cloned() else {
            return Ok(None);
        };
        self.reader.title_uncached(&stored).await.map(Some)
    }

    /// Notes the temporary files of unfinished writes as orphans. A write that is still running does
    /// not pin its file, but deleting the file could only make that write fail.
    async fn scan_unfinished_writes(&self) {
        let folder = Key::trusted(Folder::TEMP_FOLDER);
        for listing in self.list_available(&folder).await {
            let orphan = Orphan {
                piece: None,
                backends: BackendSet::of(listing.backend),
                due: Instant::now() + self.settings.grace,
                last_remote_change: None,
            };
            for name in &listing.names {
                if Folder::is_unfinished(name)
                    && let Ok(key) = folder.join(name)
                {
                    self.writer.pins.note_orphan(key, orphan);
                }
            }
        }
    }

    /// Lists a folder on every available backend. A backend that fails is left out.
    async fn list_available(&self, folder: &Key) -> Vec<Listing> {
        let list = |member: Arc<Member>| async move {
            let names = member.list(folder).await.ok()?;
            Some(Listing { backend: member.id, names })
        };
        let available = self.catalog.fleet.among(self.catalog.fleet.available());
        let listings = join_all(available.into_iter().map(list)).await;
        listings.into_iter().flatten().collect()
    }
}

impl Differences {
    /// Compares `listings` with the title as it was `before` and `after` they were made.
    ///
    /// A copy is missing only if both versions name it. Otherwise it may have been written or
    /// deleted while the backends were being listed.
    fn new(before: Option<Arc<Title>>, after: Option<Arc<Title>>, listings: Vec<Listing>) -> Self {
        let named_before = before.map(|title| title.objects()).unwrap_or_default();
        let named_after = after.map(|title| title.objects()).unwrap_or_default();

        let mut listed_backends = BackendSet::EMPTY;
        let mut found: BTreeMap<Hash, BackendSet> = BTreeMap::new();
        for listing in listings {
            listed_backends.insert(listing.backend);
            for hash in listing.names.iter().filter_map(|name| name.parse().ok()) {
                found.entry(hash).or_default().insert(listing.backend);
            }
        }

        let mut missing = HashMap::new();
        for (hash, &(holders_after, _)) in &named_after {
            let Some(&(holders_before, _)) = named_before.get(hash) else { continue };
            let expected = holders_before & holders_after & listed_backends;
            let absent = expected - found.get(hash).copied().unwrap_or_default();
            if !absent.is_empty() {
                missing.insert(*hash, absent);
            }
        }

        let mut unnamed = Vec::new();
        for (hash, found_on) in found {
            let holders = named_after.get(&hash).map(|&(holders, _)| holders);
            let backends = found_on - holders.unwrap_or_default();
            if !backends.is_empty() {
                unnamed.push(UnnamedCopies { hash, backends, is_spare: holders.is_some() });
            }
        }
        Self { missing, unnamed }
    }
}
