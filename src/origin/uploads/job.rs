//! The steps that turn one upload into a title.
//!
//! A job runs on a thread of its own, and not among the tasks that serve viewers. So it may block,
//! as it does to wait for a killed ffmpeg and to delete a large folder.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::fs::File;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::error::UploadError;
use super::save::save_upload;
use super::scratch::Scratch;
use super::unpack::{SentNames, VIDEO_NAME, unpack};
use crate::catalog::{Role, TitleName};
use crate::origin::Origin;
use crate::origin::add::WrittenTitle;
use crate::package::Package;
use crate::package::video::{self, Video, WriteFailed};
use crate::write::{Chunks, Precondition, ProgressMeter};

/// The largest upload.
pub const MAX_VIDEO_BYTES: u64 = 64 << 30;

/// The longest that an upload may take to arrive, and again to be packaged.
const MAX_STEP_HOURS: u64 = 12;
const STEP_TIMEOUT: Duration = Duration::from_secs(MAX_STEP_HOURS * 3600);

/// The name of a job's first step.
pub const RECEIVING: &str = "receiving";

/// What a client asks to have made of its upload.
pub struct UploadRequest {
    pub title: TitleName,
    pub options: video::Options,
    /// Whether the title becomes private, in the same change that adds it.
    pub make_private: bool,
    pub precondition: Precondition,
    /// Whether the body is a tar archive of the video and its subtitle files.
    pub is_archive: bool,
    /// The body's length, or 0 if the client has not said.
    pub announced_bytes: u64,
}

/// One upload that has been admitted.
pub struct Job {
    pub origin: Arc<Origin>,
    pub request: UploadRequest,
    pub scratch_parent: PathBuf,
    /// The bytes of earlier uploads that are still on their way to the same disk.
    pub others_expected_bytes: u64,
    /// Has a permit for each video that may be packaged at once.
    pub turns: Arc<Semaphore>,
    pub meter: Arc<ProgressMeter>,
    pub cancel: CancellationToken,
    pub stopping: CancellationToken,
}

impl Job {
    /// Adds the title, and tells `received` once the whole body is on the disk. However this ends,
    /// ffmpeg has exited and the scratch folder is gone.
    pub async fn run(
        &self,
        body: Chunks,
        received: oneshot::Sender<()>,
    ) -> Result<(), UploadError> {
        let scratch = Scratch::create(&self.scratch_parent)?;
        // The upload and what is made of it are on the disk together.
        scratch.require_room(2 * self.request.announced_bytes + self.others_expected_bytes)?;

        // An origin that no longer writes would not hear of a cancel, or of the title's removal.
        let deposed = self.origin.catalog.wait_for_role(|role| role != Role::Writer);
        let written = tokio::select! {
            biased;
            () = self.cancel.cancelled() => return Err(UploadError::Cancelled),
            () = self.stopping.cancelled() => return Err(UploadError::Interrupted),
            () = deposed => return Err(UploadError::Interrupted),
            error = scratch.overflow() => return Err(error),
            written = self.write_title(&scratch, body, received) => written?,
        };

        // The commit is not cancelled, so that a job which says it was cancelled has changed nothing.
        self.origin.publish(written, &self.request.precondition, self.request.make_private).await?;
        Ok(())
    }

    /// Does all but the commit.
    async fn write_title(
        &self,
        scratch: &Scratch,
        body: Chunks,
        received: oneshot::Sender<()>,
    ) -> Result<WrittenTitle<'_>, UploadError> {
        let names = within_time_limit(RECEIVING, self.receive(scratch, body)).await?;
        self.meter.start("queued", 0);
        // The client may have left, and the job goes on all the same.
        let _ = received.send(());

        let _turn = self.turns.acquire().await.or(Err(UploadError::Interrupted))?;
        let package = within_time_limit("packaging", self.package(scratch, &names)).await?;
        let new = self.origin.prepare(self.request.title.clone(), package, &self.meter).await?;
        Ok(self.origin.write_pieces(new, &self.meter).await?)
    }

    /// Puts the video, and any subtitle files, in the scratch folder.
    async fn receive(&self, scratch: &Scratch, body: Chunks) -> Result<SentNames, UploadError> {
        if self.request.is_archive {
            let file = File::from_std(tempfile::tempfile_in(scratch.path())?);
            let archive = save_upload(file, body, &self.meter).await?;
            unpack(archive.into_std().await, scratch.path(), &self.meter).await
        } else {
            let file = File::create_new(scratch.path().join(VIDEO_NAME)).await?;
            save_upload(file, body, &self.meter).await?;
            Ok(SentNames::default())
        }
    }

    async fn package(&self, scratch: &Scratch, names: &SentNames) -> Result<Package, UploadError> {
        let path = scratch.path().join(VIDEO_NAME);
        let video = Video { path: &path, options: &self.request.options };
        let packaging = async {
            let recipe = video.recipe(&self.meter).await?;
            anyhow::Ok((recipe, video.package(&self.meter).await?))
        };
        let (recipe, packaged) = video::confined(scratch.path(), packaging)
            .await
            .map_err(|error| self.explain(&error, scratch))?;

        // Backends on the same disk may need the room.
        std::fs::remove_file(&path)?;

        // The folder is inside the scratch folder, and is deleted with that.
        let mut package = Package::from_folder(&packaged.folder.keep())
            .map_err(|error| self.explain(&error.into(), scratch))?;
        let warnings = packaged.warnings.iter().map(|warning| scratch.hide_paths(warning));
        package.add_notes(warnings.map(|warning| names.restore(&warning)));
        package.recipe = Some(recipe);
        Ok(package)
    }

    /// What the client is told of a failure to package.
    fn explain(&self, error: &anyhow::Error, scratch: &Scratch) -> UploadError {
        if error.is::<WriteFailed>() {
            tracing::warn!("{:?}: {error:#}", self.request.title.as_str());
            return UploadError::Disk(std::io::ErrorKind::StorageFull);
        }
        UploadError::Unusable(scratch.hide_paths(&format!("{error:#}")))
    }
}

async fn within_time_limit<T>(
    step: &str,
    work: impl Future<Output = Result<T, UploadError>>,
) -> Result<T, UploadError> {
    timeout(STEP_TIMEOUT, work).await.unwrap_or_else(|_| {
        Err(UploadError::Unusable(format!(
            "{step} it took more than {MAX_STEP_HOURS} hours; use `stripecast add` for this video"
        )))
    })
}

#[tokio::test(start_paused = true)]
async fn a_step_that_never_ends_fails_by_name() {
    let began = tokio::time::Instant::now();
    let error = within_time_limit::<()>("packaging", std::future::pending()).await.unwrap_err();
    assert!(error.to_string().starts_with("packaging it took more than 12 hours"), "{error}");
    assert_eq!(began.elapsed(), Duration::from_secs(12 * 3600));
}
