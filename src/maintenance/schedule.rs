//! The background work of an origin that writes, and when each part of it runs.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Maintenance;
use crate::ecbc::BackendSet;
use crate::write::{Job, ProgressMeter};

const TICK: Duration = Duration::from_secs(1);

/// The mover's longest turn on one title while others wait.
const MAX_TIME_PER_TITLE: Duration = Duration::from_secs(2);

/// How soon work that could not be done is tried again.
const RETRY: Duration = Duration::from_secs(5);

/// How often changed titles are listed for litter, and how often everything is.
const SCAN_INTERVAL: Duration = Duration::from_secs(2);
const FULL_SCAN_INTERVAL: Duration = Duration::from_secs(3600);

/// The least time between snapshots that no change is waiting for.
const CATCH_UP_INTERVAL: Duration = Duration::from_secs(10);

/// A job that found nothing to do rests this many times as long as it took, so that looking over a
/// huge library stays a small share of the origin's work.
const PAUSE_FACTOR: u32 = 10;

impl Maintenance {
    /// Runs every job, for ever.
    pub async fn run_jobs(&self) {
        tokio::join!(
            self.run_mover(),
            self.run_sweeper(),
            self.run_snapshots(),
            self.run_record_copier(),
            self.scrub()
        );
    }

    async fn run_mover(&self) {
        let (mut stuck, mut retry_at) = (BTreeSet::new(), Instant::now());
        let (mut roster, mut available) = (None, BackendSet::EMPTY);
        loop {
            let library = self.catalog.library();
            let mut due = std::mem::take(&mut *self.writer.changed_titles.to_move.lock());
            if roster.replace(library.roster.clone()).as_ref() != Some(&library.roster) {
                due.extend(library.titles.values().map(|title| title.id));
            }
            drop(library);
            due.extend(self.reader.damage.take_newly_damaged());
            if someone_returned(&mut available, self.catalog.fleet.available())
                || Instant::now() >= retry_at
            {
                due.append(&mut stuck);
            }
            let started = Instant::now();
            for id in due {
                match self.writer.job_failures.check(
                    Job::Move,
                    self.place_title(
                        id,
                        Some(Instant::now() + MAX_TIME_PER_TITLE),
                        &ProgressMeter::default(),
                    )
                    .await,
                ) {
                    Some(pass) if pass.interrupted => self.writer.changed_titles.mark_for_move(id),
                    Some(pass) if pass.unsettled == 0 => drop(stuck.remove(&id)),
                    _ => {
                        stuck.insert(id);
                        retry_at = Instant::now()
                            + RETRY.max(PAUSE_FACTOR * started.elapsed().min(MAX_TIME_PER_TITLE));
                    }
                }
            }
            // Changes that come in a burst are then taken together.
            sleep(TICK / 10).await;
            tokio::select! {
                biased;
                () = self.writer.changed_titles.changed.notified() => {}
                () = self.reader.damage.reported.notified() => {}
                () = sleep(TICK) => {}
            }
        }
    }

    async fn run_sweeper(&self) {
        let (mut available, mut owed, mut last_full, mut rest) =
            (BackendSet::EMPTY, true, Instant::now(), Duration::ZERO);
        loop {
            sleep(SCAN_INTERVAL).await;
            owed |= someone_returned(&mut available, self.catalog.fleet.available())
                || last_full.elapsed() > FULL_SCAN_INTERVAL;
            if owed && last_full.elapsed() >= rest {
                let started = Instant::now();
                self.scan_all_titles().await;
                (owed, last_full, rest) = (false, Instant::now(), PAUSE_FACTOR * started.elapsed());
            }
            let changed = std::mem::take(&mut *self.writer.changed_titles.to_scan.lock());
            for id in changed {
                self.scan_title(id).await;
            }
            self.writer.job_failures.check(Job::Sweep, self.sweep().await);
            self.writer.job_failures.check(Job::Reshape, self.finish_reshaping().await);
        }
    }

    async fn run_snapshots(&self) {
        loop {
            sleep(TICK).await;
            if self.catalog.wants_checkpoint().await {
                let checkpoint = async { self.catalog.begin().await?.checkpoint().await };
                self.writer.job_failures.check(Job::Snapshot, checkpoint.await);
                sleep(CATCH_UP_INTERVAL).await;
            }
        }
    }

    async fn run_record_copier(&self) {
        loop {
            let secured = self.catalog.copy_latest_record().await;
            sleep(
                self.writer.job_failures.check(Job::CopyCatalog, secured).map_or(RETRY, |()| TICK),
            )
            .await;
        }
    }
}

fn someone_returned(before: &mut BackendSet, now: BackendSet) -> bool {
    !now.is_subset(std::mem::replace(before, now))
}
