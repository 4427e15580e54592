//! Following the changes that other origins make, with as few requests as will do.
//!
//! Each poll asks one backend, and the backends take turns. A writer sends every record to all of
//! them, so the first poll usually finds it. At worst m−r−1 backends lack an acknowledged record, so
//! m−r polls are certain to.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::{Instant, sleep_until};

use super::listing::CatalogListing;
use super::recover::ListingWait;
use super::{Catalog, Error, Role};
use crate::backend::{self, Member};

/// The time between polls.
const POLL_INTERVAL: Duration = Duration::from_millis(750);

/// A writer expects no changes by others. While it is idle too, its polls send each backend one
/// request in this time.
const IDLE_WRITER_INTERVAL: Duration = Duration::from_secs(15);

/// The most polls that run at once. They overlap, so that a backend which hangs delays nothing.
const MAX_POLLS: usize = 16;

impl Catalog {
    /// Keeps the library up to date with other writers. This never returns.
    pub async fn follow(&self) {
        let mut polls = FuturesUnordered::new();
        let mut last_poll = Instant::now();
        let mut last_backend = None;
        let mut tick = last_poll + POLL_INTERVAL;
        loop {
            tokio::select! {
                biased;
                Some(()) = polls.next() => continue,
                () = sleep_until(tick) => tick = Instant::now() + POLL_INTERVAL,
            }
            if last_poll.elapsed() >= self.extra_pause()
                && polls.len() < MAX_POLLS
                && let Some(member) = self.backend_after(last_backend)
            {
                last_poll = Instant::now();
                last_backend = Some(member.id);
                polls.push(self.poll(member));
            }
        }
    }

    /// The least time between two polls of an idle writer. For any other origin this is zero.
    fn extra_pause(&self) -> Duration {
        let is_alone = self.role() == Role::Writer && self.last_remote_change().is_none();
        let has_epoch = self.ready_epoch.lock().is_some();
        if !(is_alone || has_epoch) || !self.fleet.is_idle() {
            return Duration::ZERO;
        }
        let requests_per_poll = if has_epoch { 1 } else { 2 };
        IDLE_WRITER_INTERVAL * requests_per_poll / self.fleet.up().len().max(1) as u32
    }

    /// The backend whose turn it is after the one with the id `last`.
    fn backend_after(&self, last: Option<usize>) -> Option<Arc<Member>> {
        let up = self.fleet.up();
        let usable = if up.is_empty() { self.fleet.available() } else { up };
        let next = usable.iter().find(|&id| Some(id) > last).or(usable.first())?;
        self.fleet.get(next)
    }

    async fn poll(&self, member: Arc<Member>) {
        let needs_full_read = match self.read_news(&member).await {
            Ok(has_news) => has_news,
            Err(error) => {
                member.record_failure(None, error.to_string());
                false
            }
        };
        if needs_full_read && let Err(error) = self.refresh().await {
            tracing::debug!("cannot look for changes to the catalog: {error}");
        }
    }

    /// Applies the new entries that `member` has. Returns whether it shows a newer snapshot, or to a
    /// writer a newer claim, either of which takes a read of the whole quorum.
    async fn read_news(&self, member: &Member) -> Result<bool, backend::Error> {
        let listing = CatalogListing::read(member).await?;
        let state = self.log_state.lock().await;
        if let Some(own_epoch) = state.epoch() {
            return Ok(listing.newest_epoch() > own_epoch);
        }
        if listing.snapshots.into_iter().max() > state.position {
            return Ok(true);
        }
        drop(state);

        loop {
            match self.apply_next_entry(member).await {
                Ok(true) => {}
                Ok(false) => return Ok(false),
                // One bad record says little about the backend, and the others have copies.
                Err(backend::Error::Corrupt(_)) => return Ok(true),
                Err(error) => return Err(error),
            }
        }
    }

    /// Reads every change that other writers have had acknowledged.
    pub async fn refresh(&self) -> Result<(), Error> {
        let own_epoch = self.log_state.lock().await.epoch();
        if let Some(own_epoch) = own_epoch {
            // While this origin is the writer, another can change the catalog only by claiming a
            // newer epoch. Look for one without the lock, so that commits are not held up.
            let roster = self.library().roster.clone();
            let listings = self.list_backends(&roster, &mut ListingWait::ForQuorum).await;
            if listings.newest_epoch() <= own_epoch {
                return Ok(());
            }
        }

        let mut state = self.log_state.lock().await;
        if state.epoch() != own_epoch {
            // Another task claimed or gave up an epoch meanwhile, so the check above is out of date.
            return Ok(());
        }
        self.give_up_epoch(&mut state);
        self.catch_up(&mut state, None).await?;
        Ok(())
    }
}
