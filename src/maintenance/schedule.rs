//! The background work of an origin that writes, and when each part of it runs.

use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::{Instant, sleep};

use super::Maintenance;
use super::pacer::Pacer;
use crate::ecbc::BackendSet;
use crate::write::Job;

/// How often an idle job looks for work.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// The mover's least pause between rounds, so that it handles a burst of changes in one round.
const BATCHING_DELAY: Duration = Duration::from_millis(100);

/// How long the mover works on a title that has changed, before it leaves the rest to its backlog.
const MAX_TIME_PER_TITLE: Duration = Duration::from_secs(2);

/// The most changed titles that the mover works on at once, and the most that are scanned at once.
const PARALLEL_TITLES: usize = 32;

/// The least time between two visits to a changed title, for each of its files. A scan costs more than
/// a look by the mover, because it lists the title on every backend.
const MOVER_PAUSE_PER_FILE: Duration = Duration::from_millis(1);
const SCAN_PAUSE_PER_FILE: Duration = Duration::from_millis(10);

/// How soon work that could not be done is tried again.
const RETRY_DELAY: Duration = Duration::from_secs(5);

/// How often the titles that have changed are scanned for orphans.
const SCAN_INTERVAL: Duration = Duration::from_secs(2);

/// How often all titles are scanned. They are also scanned at the start, and when a backend returns.
const FULL_SCAN_INTERVAL: Duration = Duration::from_secs(3600);

/// In a large store, that interval is this long for each title, so that an idle origin stays quiet.
const FULL_SCAN_INTERVAL_PER_TITLE: Duration = Duration::from_secs(120);

/// The least time between the catalog snapshots that are written in the background.
const SNAPSHOT_INTERVAL: Duration = Duration::from_secs(10);

/// A full scan is not repeated for this many times as long as it took. With a huge library, scans
/// then stay a small share of the origin's work.
const PAUSE_FACTOR: u32 = 10;

impl Maintenance {
    /// Runs every job, for ever.
    pub async fn run_jobs(&self) {
        tokio::join!(
            self.run_mover(),
            self.run_backlog(),
            self.run_indexer(),
            self.run_full_scans(),
            self.run_sweeper(),
            self.run_snapshots(),
            self.run_record_copier(),
            self.run_upgrade(),
            self.scrub()
        );
    }

    /// Places the pieces of each title that changes or is damaged.
    async fn run_mover(&self) {
        let changed_titles = &self.writer.changed_titles;
        let mut pacer = Pacer::new(MOVER_PAUSE_PER_FILE);
        loop {
            let mut due =
                pacer.take_due(changed_titles.take_titles_to_move(), &self.catalog.peek());
            due.extend(self.reader.damage.take_newly_damaged());
            let place =
                |id| self.place_in_background(id, Some(Instant::now() + MAX_TIME_PER_TITLE));
            stream::iter(due).for_each_concurrent(PARALLEL_TITLES, place).await;

            sleep(BATCHING_DELAY).await;
            tokio::select! {
                biased;
                () = changed_titles.wait_for_title_to_move() => {}
                () = self.reader.damage.reported.notified() => {}
                () = sleep(POLL_INTERVAL) => {}
            }
        }
    }

    /// Scans all titles from time to time.
    async fn run_full_scans(&self) {
        let mut backends = AvailabilityWatch::default();
        let mut is_needed = true;
        let mut last_scan = Instant::now();
        let mut pause = Duration::ZERO;
        loop {
            sleep(SCAN_INTERVAL).await;
            let titles = self.catalog.peek().titles.len() as u32;
            let interval = FULL_SCAN_INTERVAL.max(FULL_SCAN_INTERVAL_PER_TITLE * titles);
            is_needed |= backends.any_returned(self.catalog.fleet.available());
            is_needed |= last_scan.elapsed() > interval;

            if is_needed && last_scan.elapsed() >= pause {
                let started = Instant::now();
                self.scan_all_titles().await;
                is_needed = false;
                last_scan = Instant::now();
                pause = PAUSE_FACTOR * started.elapsed();
            }
        }
    }

    /// Scans the titles that have changed, deletes the orphans that are due, and finishes any reshape
    /// that was waiting.
    async fn run_sweeper(&self) {
        let mut pacer = Pacer::new(SCAN_PAUSE_PER_FILE);
        loop {
            sleep(SCAN_INTERVAL).await;
            let changed = self.writer.changed_titles.take_titles_to_sweep();
            let due = pacer.take_due(changed, &self.catalog.peek());
            stream::iter(due).for_each_concurrent(PARALLEL_TITLES, |id| self.scan_title(id)).await;

            self.writer.job_failures.check(Job::Sweep, self.sweep().await);
            self.writer.job_failures.check(Job::Reshape, self.finish_reshaping().await);
        }
    }

    /// Writes a snapshot of the catalog whenever one would help.
    async fn run_snapshots(&self) {
        loop {
            sleep(POLL_INTERVAL).await;
            if self.catalog.needs_snapshot().await {
                let checkpoint =
                    async { self.catalog.begin_shared().await?.write_snapshot().await };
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
