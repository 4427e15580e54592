//! Admitting, listing and cancelling the jobs that package uploads.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus::{IntCounterVec, IntGauge, Registry};
use tokio::runtime::Handle;
use tokio::sync::{Semaphore, oneshot};
use tokio::task::JoinHandle;
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::error::UploadError;
use super::job::{Job, RECEIVING, UploadRequest};
use crate::catalog::{TitleName, offload};
use crate::origin::{Origin, check_title_precondition};
use crate::package::video;
use crate::read::RegistryExt;
use crate::write::{Chunks, Progress, ProgressMeter};

/// The most uploads that are arriving, waiting or being packaged.
const MAX_JOBS: usize = 8;

/// How many of them are packaged at once. One ffmpeg already uses every core.
const PARALLEL_JOBS: usize = 1;

/// How many failures are listed, and for how long.
const MAX_FAILURES: usize = 32;
const FAILURE_LIFETIME: Duration = Duration::from_secs(3600);

/// How many of the titles that jobs have added are listed.
const MAX_ADDED: usize = 32;

/// An origin's uploads of video.
pub struct Uploads {
    pub registry: Registry,
    active_gauge: IntGauge,
    outcomes: IntCounterVec,
    scratch_parent: PathBuf,
    stopping: CancellationToken,
    turns: Arc<Semaphore>,
    /// In order of arrival. No two have the same title.
    active: Mutex<Vec<Arc<ActiveJob>>>,
    /// Oldest first, each with the time at which it failed. Lock this after `active`.
    failures: Mutex<VecDeque<(Instant, UploadStatus)>>,
    /// The titles whose latest jobs added them, oldest first.
    added: Mutex<VecDeque<TitleName>>,
}

/// How far one upload has got.
#[derive(Clone)]
pub struct UploadStatus {
    pub title: TitleName,
    pub progress: Progress,
    pub error: Option<String>,
}

/// A job as the client that started it sees it. The job goes on if this is dropped.
pub struct StartedJob {
    pub meter: Arc<ProgressMeter>,
    /// Resolves once the body has been read, or the job has failed.
    pub received: oneshot::Receiver<()>,
    pub outcome: JoinHandle<Result<(), UploadError>>,
}

struct ActiveJob {
    title: TitleName,
    meter: Arc<ProgressMeter>,
    cancel: CancellationToken,
    /// Cancelled once the job has ended and cleaned up.
    ended: CancellationToken,
    /// The list of added titles cannot say this, because the title's next job clears its entry.
    has_added_title: Mutex<bool>,
}

/// A job's place among the active ones. It is given up on drop, and so also after a panic.
struct Slot {
    uploads: Arc<Uploads>,
    job: Arc<ActiveJob>,
}

impl Uploads {
    /// Jobs will make their folders in `scratch_parent`, and end when `stopping` is cancelled.
    pub fn new(scratch_parent: PathBuf, stopping: CancellationToken) -> Arc<Self> {
        let registry = Registry::new();
        let help = "Uploaded videos that are arriving, waiting or being packaged.";
        let active_gauge = registry.add(IntGauge::new("stripecast_video_uploads_active", help));
        let help = "Uploads of video that have ended, or that a full queue refused.";
        let outcomes = registry.counters("video_uploads", help, &["outcome"]);
        for outcome in ["added", "failed", "cancelled", "refused"] {
            outcomes.with_label_values(&[outcome]);
        }

        Arc::new(Self {
            registry,
            active_gauge,
            outcomes,
            scratch_parent,
            stopping,
            turns: Arc::new(Semaphore::new(PARALLEL_JOBS)),
            active: Mutex::default(),
            failures: Mutex::default(),
            added: Mutex::default(),
        })
    }

    /// Whether this machine can package a video.
    pub async fn has_ffmpeg(&self) -> bool {
        offload(usize::MAX, video::is_ffmpeg_installed).await
    }

    /// Starts a job that reads `body`, or refuses without reading any of it.
    pub async fn start(
        self: &Arc<Self>,
        origin: Arc<Origin>,
        request: UploadRequest,
        body: Chunks,
    ) -> Result<StartedJob, UploadError> {
        origin.catalog.writable()?;
        // This is checked again at the commit. Checking now saves the client a long upload.
        check_title_precondition(&request.precondition, &origin.catalog.library(), &request.title)
            .map_err(|error| UploadError::Add(error.into()))?;
        if !self.has_ffmpeg().await {
            return Err(UploadError::NoFfmpeg);
        }

        let slot = self.admit(&request.title)?;
        let others_expected_bytes = self.expected_bytes();
        let meter = slot.job.meter.clone();
        meter.start(RECEIVING, request.announced_bytes);
        let job = Job {
            origin,
            request,
            scratch_parent: self.scratch_parent.clone(),
            others_expected_bytes,
            turns: self.turns.clone(),
            meter: meter.clone(),
            cancel: slot.job.cancel.clone(),
            stopping: self.stopping.clone(),
        };

        let (tell_received, received) = oneshot::channel();
        let outcome = tokio::task::spawn_blocking(move || {
            let outcome = Handle::current().block_on(job.run(body, tell_received));
            slot.uploads.record(&slot.job, &outcome);
            drop(slot);
            outcome
        });
        Ok(StartedJob { meter, received, outcome })
    }

    /// The active jobs in order of arrival, and then the recent failures.
    pub fn list(&self) -> Vec<UploadStatus> {
        let active = self.active.lock();
        let mut failures = self.failures.lock();
        failures.retain(|(failed_at, _)| failed_at.elapsed() < FAILURE_LIFETIME);

        // A job that has just failed is in both lists for a moment.
        let has_failed = |job: &ActiveJob| failures.iter().any(|(_, it)| it.title == job.title);
        let running = active.iter().filter(|job| !has_failed(job)).map(|job| job.status(None));
        running.chain(failures.iter().map(|(_, failure)| failure.clone())).collect()
    }

    /// The titles that were added lately. A job joins these before it leaves [`Self::list`].
    pub fn added(&self) -> Vec<TitleName> {
        self.added.lock().iter().cloned().collect()
    }

    /// Ends the title's job and waits until it has cleaned up, or forgets its failure. Returns false
    /// if there was neither, or if it was too late to keep the job from adding the title.
    pub async fn cancel(&self, title: &TitleName) -> bool {
        let job = self.active.lock().iter().find(|job| job.title == *title).cloned();
        let Some(job) = job else { return self.forget_failure(title) };
        job.cancel.cancel();
        job.ended.cancelled().await;
        !*job.has_added_title.lock()
    }

    /// Waits until the present jobs have cleaned up, as they do once the origin is stopping.
    pub async fn wait_for_end(&self) {
        let jobs = self.active.lock().clone();
        for job in jobs {
            job.ended.cancelled().await;
        }
    }

    fn admit(self: &Arc<Self>, title: &TitleName) -> Result<Slot, UploadError> {
        let mut active = self.active.lock();
        if active.iter().any(|job| job.title == *title) {
            return Err(UploadError::TitleBusy);
        }
        if active.len() >= MAX_JOBS {
            self.outcomes.with_label_values(&["refused"]).inc();
            return Err(UploadError::QueueFull(MAX_JOBS));
        }

        let job = Arc::new(ActiveJob {
            title: title.clone(),
            meter: Arc::default(),
            cancel: CancellationToken::new(),
            ended: CancellationToken::new(),
            has_added_title: Mutex::new(false),
        });
        self.forget_failure(title);
        self.added.lock().retain(|added| added != title);
        active.push(job.clone());
        self.active_gauge.inc();
        Ok(Slot { uploads: self.clone(), job })
    }

    /// How much the clients of the present jobs have announced, and have yet to send.
    fn expected_bytes(&self) -> u64 {
        let active = self.active.lock();
        let steps = active.iter().map(|job| job.meter.read());
        steps.filter(|it| it.step == RECEIVING).map(|it| it.total.saturating_sub(it.done)).sum()
    }

    /// Logs and counts how a job ended, and lists it if it failed.
    fn record(&self, job: &ActiveJob, outcome: &Result<(), UploadError>) {
        let title = job.title.as_str();
        let label = match outcome {
            Ok(()) => {
                tracing::info!("added the title {title:?} from an uploaded video");
                *job.has_added_title.lock() = true;
                let mut added = self.added.lock();
                if added.len() == MAX_ADDED {
                    added.pop_front();
                }
                added.push_back(job.title.clone());
                "added"
            }
            Err(UploadError::Cancelled) => {
                tracing::info!("cancelled the upload of {title:?}");
                "cancelled"
            }
            Err(error) => {
                tracing::warn!("the upload of {title:?} failed: {:?}", error.to_string());
                let mut failures = self.failures.lock();
                if failures.len() == MAX_FAILURES {
                    failures.pop_front();
                }
                failures.push_back((Instant::now(), job.status(Some(error.to_string()))));
                "failed"
            }
        };
        self.outcomes.with_label_values(&[label]).inc();
    }

    /// Returns whether the title had a failure listed.
    fn forget_failure(&self, title: &TitleName) -> bool {
        let mut failures = self.failures.lock();
        let position = failures.iter().position(|(_, failure)| failure.title == *title);
        position.and_then(|position| failures.remove(position)).is_some()
    }
}

impl ActiveJob {
    fn status(&self, error: Option<String>) -> UploadStatus {
        UploadStatus { title: self.title.clone(), progress: self.meter.read(), error }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        self.uploads.active.lock().retain(|job| !Arc::ptr_eq(job, &self.job));
        self.uploads.active_gauge.dec();
        self.job.ended.cancel();
    }
}

#[test]
fn only_what_has_yet_to_arrive_is_expected() {
    let uploads = Uploads::new(PathBuf::new(), CancellationToken::new());
    let start = |title: &str, step, total, done| {
        let slot = uploads.admit(&title.parse().unwrap()).unwrap();
        slot.job.meter.start(step, total);
        slot.job.meter.advance(done);
        slot
    };
    let arriving = start("a", RECEIVING, 100, 30);
    let _of_unknown_size = start("b", RECEIVING, 0, 500);
    let _packaging = start("c", "packaging", 100, 1);
    assert_eq!(uploads.expected_bytes(), 70);
    drop(arriving);
    assert_eq!(uploads.expected_bytes(), 0);
}
