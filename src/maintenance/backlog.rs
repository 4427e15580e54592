//! The mover's long work: what follows a new shape or a backend's death or return, and whatever it
//! could not finish at once. This runs beside the work on changed titles, so it never delays that.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Maintenance;
use super::mover::is_at_rest;
use crate::catalog::{Id, offload};
use crate::ecbc::BackendSet;
use crate::write::{Job, ProgressMeter};

/// How often the backends and the roster are looked at.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// How soon work that could not be done is tried again, at the soonest and at the latest. In between,
/// the pause is [`PAUSE_FACTOR`] times as long as the last try took.
const MIN_RETRY_DELAY: Duration = Duration::from_secs(5);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(30);
const PAUSE_FACTOR: u32 = 10;

/// Notices whatever may give the mover work in titles that have not changed.
#[derive(Default)]
struct StoreWatch {
    shape: Option<u32>,
    dead: BackendSet,
}

impl Maintenance {
    /// Works through the backlog one title at a time, the most endangered first, for ever.
    pub(super) async fn run_backlog(&self) {
        let mut watch = StoreWatch::default();
        // The next title is the last.
        let mut queue: Vec<Id> = Vec::new();
        let mut busy_since = Instant::now();
        let mut retry_at = Instant::now();
        loop {
            let mut added = BTreeSet::new();
            if watch.has_news(self) {
                added = self.titles_to_look_at().await;
            }
            if queue.is_empty() && Instant::now() >= retry_at {
                added.append(&mut self.unfinished.lock());
                busy_since = Instant::now();
            }
            if !added.is_empty() {
                added.extend(queue);
                queue = self.safest_first(added).await;
            }

            let Some(id) = queue.pop() else {
                sleep(POLL_INTERVAL).await;
                continue;
            };
            self.place_in_background(id, None).await;
            let pause = PAUSE_FACTOR * busy_since.elapsed();
            retry_at = Instant::now() + pause.clamp(MIN_RETRY_DELAY, MAX_RETRY_DELAY);
            tokio::task::yield_now().await;
        }
    }

    /// Places a title's pieces, and leaves to the backlog whatever fails or is not done by `deadline`.
    pub(super) async fn place_in_background(&self, id: Id, deadline: Option<Instant>) {
        let result = self.place_title(id, deadline, &ProgressMeter::default()).await;
        let outcome = self.writer.job_failures.check(Job::Move, result);
        if outcome.is_none_or(|outcome| outcome.is_worth_retrying()) {
            self.unfinished.lock().insert(id);
        }
    }

    /// The titles in which the mover may have work. This reads no index.
    async fn titles_to_look_at(&self) -> BTreeSet<Id> {
        let library = self.catalog.library();
        let (shape, availability) = (library.roster.shape(), self.availability());
        offload(library.titles.len(), move || {
            let titles = library.titles.values();
            let unsettled = titles.filter(|it| !is_at_rest(it, shape, availability));
            unsettled.map(|title| title.id()).collect()
        })
        .await
    }

    /// Sorts titles by the fewest copies that any of their pieces has on available backends.
    async fn safest_first(&self, titles: BTreeSet<Id>) -> Vec<Id> {
        let library = self.catalog.library();
        let available = self.catalog.fleet.available();
        offload(library.item_count(), move || {
            let copies = |id: &Id| library.title_by_id(*id)?.fewest_copies(available);
            let mut titles = Vec::from_iter(titles);
            titles.sort_by_cached_key(|id| std::cmp::Reverse(copies(id)));
            titles
        })
        .await
    }
}

impl StoreWatch {
    /// Whether the shape has changed, or a backend has died or returned, since the last call.
    fn has_news(&mut self, maintenance: &Maintenance) -> bool {
        let missed = std::mem::take(&mut *maintenance.missed.lock());
        let availability = maintenance.availability();
        let shape = Some(maintenance.catalog.peek().roster.shape());

        let any_returned = !(missed & availability.available).is_empty();
        let any_died = !(availability.dead - self.dead).is_empty();
        let is_reshaped = shape != self.shape;
        *self = Self { shape, dead: availability.dead };
        any_returned || any_died || is_reshaped
    }
}
