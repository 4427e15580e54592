//! Figures that take a visit to every title. Those of a large library are reused for a while.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Mutex;
use tokio::time::Instant;

use super::access::{Access, Credential};
use super::title_pages::work_to_visit;
use crate::api::{LibraryInfo, survivable_failures};
use crate::catalog::{Library, offload};
use crate::ecbc::BackendSet;
use crate::maintenance::Healing;
use crate::origin::Origin;

/// A library of at most this many titles is added up anew for each request.
const MAX_UNCACHED_TITLES: usize = 1000;

/// Totals are reused for this long, or for [`REUSE_FACTOR`] times as long as they took if that is more.
const MIN_REUSE: Duration = Duration::from_secs(2);
const REUSE_FACTOR: u32 = 20;

/// The totals of the titles that a request may see.
#[derive(Clone)]
pub struct Totals {
    pub library: LibraryInfo,
    /// By backend id, the bytes that the catalog names on it.
    pub stored_bytes: [u64; BackendSet::CAPACITY],
    /// This is of the whole store, whoever asks.
    pub healing: Option<Healing>,
}

/// The latest totals. Requests wait on a lock while they are added up, so that is done only once.
#[derive(Default)]
pub struct TotalsCache {
    of_all_titles: Arc<Mutex<Option<Cached>>>,
    of_public_titles: Arc<Mutex<Option<Cached>>>,
}

struct Cached {
    totals: Totals,
    expires: Instant,
    /// The backends that were available, and those that were dead. A change in either ends the reuse.
    backends: (BackendSet, BackendSet),
}

impl TotalsCache {
    pub async fn get(&self, origin: &Arc<Origin>, access: &Access) -> Totals {
        let is_large = origin.catalog.peek().titles.len() > MAX_UNCACHED_TITLES;
        let slot = match access.credential {
            Credential::Operator if is_large => &self.of_all_titles,
            Credential::None if is_large => &self.of_public_titles,
            _ => return Totals::of(origin.clone(), access.clone()).await,
        };

        let mut slot = slot.clone().lock_owned().await;
        let backends = (origin.catalog.fleet.available(), origin.maintenance.dead_backends());
        if let Some(cached) = &*slot
            && cached.backends == backends
            && Instant::now() < cached.expires
        {
            return cached.totals.clone();
        }

        // A task does the work, so that the result is kept even if this client leaves.
        let (origin, access) = (origin.clone(), access.clone());
        let refresh = tokio::spawn(async move {
            let started = Instant::now();
            let totals = Totals::of(origin, access).await;
            let expires = Instant::now() + MIN_REUSE.max(REUSE_FACTOR * started.elapsed());
            *slot = Some(Cached { totals: totals.clone(), expires, backends });
            totals
        });
        refresh.await.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
    }
}

impl Totals {
    async fn of(origin: Arc<Origin>, access: Access) -> Self {
        let healing = origin.maintenance.healing().await;
        let library = origin.catalog.library();
        let work = work_to_visit(&library);
        offload(work, move || Self { healing, ..Self::add_up(&origin, &access, &library) }).await
    }

    fn add_up(origin: &Origin, access: &Access, library: &Library) -> Self {
        let available = origin.catalog.fleet.available();
        let r = library.roster.layout.params().r() as isize;

        let mut info = LibraryInfo { survives: r, ..LibraryInfo::default() };
        let mut stored_bytes = [0; BackendSet::CAPACITY];
        for title in access.titles(library) {
            let survives = survivable_failures(origin, title, available);
            info.titles += 1;
            info.short_of_copies += usize::from(survives < r);
            info.survives = info.survives.min(survives);

            let summary = title.summary();
            info.bytes += summary.bytes + summary.recorded_bytes;
            info.parity_bytes += summary.parity_bytes;
            for id in title.holders() {
                stored_bytes[id] += summary.stored_on(BackendSet::of(id));
            }
        }
        info.stored_bytes = stored_bytes.iter().sum();
        Self { library: info, stored_bytes, healing: None }
    }
}
