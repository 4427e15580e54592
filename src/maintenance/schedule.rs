//! The background work of an origin that writes, and when each part of it runs.

use std::collections::BTreeSet;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::Maintenance;
use crate::ecbc::BackendSet;
use crate::write::{Job, ProgressMeter};

/// How often an idle job looks for work.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// The mover's least pause between rounds, so that it handles a burst of changes in one round.
const BATCHING_DELAY: Duration = Duration::from_millis(100);

/// How long the mover works on one title before it gives the other titles a turn.
const MAX_TIME_PER_TITLE: Duration = Duration::from_secs(2);

/// How soon work that could not be done is tried again.
const RETRY_DELAY: Duration = Duration::from_secs(5);

/// How often the titles that have changed are scanned for orphans.
const SCAN_INTERVAL: Duration = Duration::from_secs(2);

/// How often all titles are scanned. They are also scanned at the start, and when a backend returns.
const FULL_SCAN_INTERVAL: Duration = Duration::from_secs(3600);

/// The least time between the catalog snapshots that are written in the background.
const SNAPSHOT_INTERVAL: Duration = Duration::from_secs(10);

/// A full scan, or a round of the mover that left pieces unsettled, is not repeated for this many
/// times as long as it took. With a huge library, these then stay a small share of the origin's work.
const PAUSE_FACTOR: u32 = 10;

impl Maintenance {
    /// Runs every job, for ever.
    pub async fn run_jobs(&self) {
        tokio::join!(
            self.run_mover(),
            self.run_sweeper(),
            self.run_snapshots(),
            self.run_record_copier(),
            self.run_upgrade(),
            self.scrub()
        );
    }

    /// Places the pieces of each title that changes or is damaged, and of all titles when the roster
    /// changes.
    async fn run_mover(&self) {
        let changed_titles = &self.writer.changed_titles;
        let mut backends = AvailabilityWatch::default();
        let mut last_roster = None;
        // Titles that the mover could not finish. They wait for `retry_at`, or for a backend's return.
        let mut to_retry = BTreeSet::new();
        let mut retry_at = Instant::now();

        loop {
            let library = self.catalog.library();
            let mut due = changed_titles.take_titles_to_move();
            if last_roster.as_ref() != Some(&library.roster) {
                due.extend(library.titles.values().map(|title| title.id));
            }
            last_roster = Some(library.roster.clone());
            drop(library);

            due.extend(self.reader.damage.take_newly_damaged());
            if backends.any_returned(self.catalog.fleet.available()) || Instant::now() >= retry_at {
                due.append(&mut to_retry);
            }

            let started = Instant::now();
            for id in due {
                let deadline = Instant::now() + MAX_TIME_PER_TITLE;
                let result = self.place_title(id, Some(deadline), &ProgressMeter::default()).await;
                match self.writer.job_failures.check(Job::Move, result) {
                    Some(outcome) if outcome.interrupted => changed_titles.mark_for_move(id),
                    Some(outcome) if outcome.unsettled == 0 => {
                        to_retry.remove(&id);
                    }
                    _ => {
                        to_retry.insert(id);
                        let pause = PAUSE_FACTOR * started.elapsed().min(MAX_TIME_PER_TITLE);
                        retry_at = Instant::now() + pause.max(RETRY_DELAY);
                    }
                }
            }

            sleep(BATCHING_DELAY).await;
            tokio::select! {
                biased;
                () = changed_titles.wait_for_title_to_move() => {}
                () = self.reader.damage.reported.notified() => {}
                () = sleep(POLL_INTERVAL) => {}
            }
        }
    }

    /// Scans for orphans, deletes those that are due, and finishes any reshape that was waiting.
    async fn run_sweeper(&self) {
        let mut backends = AvailabilityWatch::default();
        let mut needs_full_scan = true;
        let mut last_full_scan = Instant::now();
        let mut pause_after_full_scan = Duration::ZERO;

        loop {
            sleep(SCAN_INTERVAL).await;

            let any_returned = backends.any_returned(self.catalog.fleet.available());
            if any_returned || last_full_scan.elapsed() > FULL_SCAN_INTERVAL {
                needs_full_scan = true;
            }
            if needs_full_scan && last_full_scan.elapsed() >= pause_after_full_scan {
                let started = Instant::now();
                self.scan_all_titles().await;
                needs_full_scan = false;
                last_full_scan = Instant::now();
                pause_after_full_scan = PAUSE_FACTOR * started.elapsed();
            }
            for id in self.writer.changed_titles.take_titles_to_sweep() {
                self.scan_title(id).await;
            }

            self.writer.job_failures.check(Job::Sweep, self.sweep().await);
            self.writer.job_failures.check(Job::Reshape, self.finish_reshaping().await);
        }
    }

    /// Writes a snapshot of the catalog when that would settle a failed write, or bring a backend up
    /// to date.
    async fn run_snapshots(&self) {
        loop {
            sleep(POLL_INTERVAL).await;
            if self.catalog.needs_snapshot().await {
                let checkpoint = async { self.catalog.begin().await?.write_snapshot().await };
                self.writer.job_failures.check(Job::Snapshot, checkpoint.await);
                sleep(SNAPSHOT_INTERVAL).await;
            }
        }
    }

    /// Upgrades a store that has an older format, and later each backend that was away meanwhile.
    async fn run_upgrade(&self) {
        loop {
            match self.writer.job_failures.check(Job::Upgrade, self.catalog.upgrade().await) {
                Some(()) => sleep(POLL_INTERVAL).await,
                None => sleep(RETRY_DELAY).await,
            }
        }
    }

    /// Gives r+1 copies to the latest catalog record, whenever a crash has left it with fewer.
    async fn run_record_copier(&self) {
        loop {
            let result = self.catalog.copy_latest_record().await;
            match self.writer.job_failures.check(Job::CopyCatalog, result) {
                Some(()) => sleep(POLL_INTERVAL).await,
                None => sleep(RETRY_DELAY).await,
            }
        }
    }
}

/// Notices when a backend becomes available.
#[derive(Default)]
struct AvailabilityWatch {
    last_available: BackendSet,
}

impl AvailabilityWatch {
    /// Whether any of the `available` backends was unavailable at the last call.
    fn any_returned(&mut self, available: BackendSet) -> bool {
        let returned = available - self.last_available;
        self.last_available = available;
        !returned.is_empty()
    }
}
