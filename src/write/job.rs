//! Reporting the failures of background jobs, which have no client to report them to.

use std::collections::HashMap;
use std::fmt::Display;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus::{IntCounterVec, Registry};
use tokio::time::Instant;

use crate::read::RegistryExt;

/// The least time between two warnings about one job. Jobs are retried every few seconds, so a
/// long outage would otherwise flood the log.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

/// A kind of background work.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Job {
    /// Copying pieces to the backends where the layout wants them.
    Move,
    /// Deleting copies that the catalog does not name.
    Sweep,
    /// Finishing a change of shape.
    Reshape,
    /// Moving a title that has stopped changing into an index.
    Index,
    /// Writing a snapshot of the catalog.
    Snapshot,
    /// Giving r+1 copies to a catalog record that a crash left with fewer.
    CopyCatalog,
    /// Bringing the store to the newest format.
    Upgrade,
    /// Publishing the manifests of live streams that have waited, and expiring their files.
    Live,
}

impl Job {
    const ALL: [Self; 8] = [
        Self::Move,
        Self::Sweep,
        Self::Reshape,
        Self::Index,
        Self::Snapshot,
        Self::CopyCatalog,
        Self::Upgrade,
        Self::Live,
    ];

    /// The job's name in the log and in the metric.
    fn label(self) -> &'static str {
        match self {
            Self::Move => "move",
            Self::Sweep => "sweep",
            Self::Reshape => "reshape",
            Self::Index => "index",
            Self::Snapshot => "snapshot",
            Self::CopyCatalog => "copy_catalog",
            Self::Upgrade => "upgrade",
            Self::Live => "live",
        }
    }
}

/// Counts every failure of a background job, and logs them at a limited rate.
pub struct JobFailures {
    counts: IntCounterVec,
    /// When a failure of each job was last logged.
    last_warnings: Mutex<HashMap<Job, Instant>>,
}

impl JobFailures {
    pub fn new(registry: &Registry) -> Self {
        let help = "Runs of a background job that failed, and will be tried again.";
        // Prometheus keeps the label `job` for the name of what it scrapes.
        let counts = registry.counters("job_failures", help, &["task"]);
        for job in Job::ALL {
            // An alert on an increase needs the series to exist before the first failure.
            counts.with_label_values(&[job.label()]);
        }
        Self { counts, last_warnings: Mutex::default() }
    }

    /// Returns the result of a run of `job` if it succeeded, and reports its error if it failed.
    pub fn check<T>(&self, job: Job, result: Result<T, impl Display>) -> Option<T> {
        let error = match result {
            Ok(value) => return Some(value),
            Err(error) => error,
        };
        self.counts.with_label_values(&[job.label()]).inc();
        if self.take_warning(job, Instant::now()) {
            tracing::warn!("the {} job failed, and will be tried again: {error}", job.label());
        }
        None
    }

    /// Whether a warning about `job` may be logged now. If so, its next interval starts.
    fn take_warning(&self, job: Job, now: Instant) -> bool {
        let mut last_warnings = self.last_warnings.lock();
        let is_due = last_warnings.get(&job).is_none_or(|&last| now >= last + WARNING_INTERVAL);
        if is_due {
            last_warnings.insert(job, now);
        }
        is_due
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_failure_is_counted() {
        let failures = JobFailures::new(&Registry::new());
        assert_eq!(failures.check(Job::Sweep, Ok::<_, &str>(7)), Some(7));
        for _ in 0..3 {
            assert_eq!(failures.check(Job::Sweep, Err::<(), _>("no backend answers")), None);
        }
        assert_eq!(failures.counts.with_label_values(&["sweep"]).get(), 3);
        assert_eq!(failures.counts.with_label_values(&["move"]).get(), 0);
    }

    #[test]
    fn each_job_warns_once_in_an_interval() {
        let failures = JobFailures::new(&Registry::new());
        let start = Instant::now();
        assert!(failures.take_warning(Job::Sweep, start));
        assert!(!failures.take_warning(Job::Sweep, start + WARNING_INTERVAL / 2));
        assert!(failures.take_warning(Job::Move, start + WARNING_INTERVAL / 2));
        assert!(failures.take_warning(Job::Sweep, start + WARNING_INTERVAL));
    }
}
