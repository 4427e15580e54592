//! The folder in which one job keeps its upload and what ffmpeg writes. All here does blocking I/O.
//!
//! A job locks its folder, and the system lifts the lock when the process ends. So a folder that is
//! not locked was left by an origin that was killed, even if several origins share a data folder.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::time::Duration;

use tempfile::TempDir;
use tokio::time::sleep;

use super::error::UploadError;
use crate::catalog::offload;

/// How the name of every scratch folder starts.
const PREFIX: &str = "stripecast-upload-";

/// The most that one job may have on the disk, its upload included.
const MAX_SCRATCH_BYTES: u64 = 256 << 30;

/// A job fails if it would leave less room than this. Backends may be on the same disk.
const MIN_FREE_BYTES: u64 = 256 << 20;

/// How often a running job looks at the free room.
const ROOM_CHECK_INTERVAL: Duration = Duration::from_millis(250);

/// After this many looks it also adds up its own files, which takes far longer.
const ROOM_CHECKS_PER_SIZE_CHECK: u32 = 40;

/// A job's folder, which is deleted when this is dropped.
pub struct Scratch {
    folder: TempDir,
    _lock: File,
}

impl Scratch {
    /// Makes a folder in `parent`, or else in the system's temporary folder.
    pub fn create(parent: &Path) -> io::Result<Self> {
        let mut builder = tempfile::Builder::new();
        builder.prefix(PREFIX).permissions(Permissions::from_mode(0o700));
        let folder = builder.tempdir_in(parent).or_else(|_| builder.tempdir())?;

        let lock = File::open(folder.path())?;
        // On a file system without locks, the folder is just never taken for an abandoned one.
        let _ = lock.try_lock();
        Ok(Self { folder, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// Fails unless the disk has room for `bytes` more.
    pub fn require_room(&self, bytes: u64) -> Result<(), UploadError> {
        let space = rustix::fs::statvfs(self.path()).map_err(io::Error::from)?;
        let free_bytes = space.f_bavail.saturating_mul(space.f_frsize);
        if free_bytes < bytes.saturating_add(MIN_FREE_BYTES) {
            return Err(UploadError::Disk(io::ErrorKind::StorageFull));
        }
        Ok(())
    }

    /// Returns only once the disk is nearly full, or the folder is too large.
    pub async fn overflow(&self) -> UploadError {
        loop {
            for _ in 0..ROOM_CHECKS_PER_SIZE_CHECK {
                sleep(ROOM_CHECK_INTERVAL).await;
                if let Err(error) = self.require_room(0) {
                    return error;
                }
            }

            let folder = self.path().to_owned();
            if offload(usize::MAX, move || bytes_in(&folder)).await > MAX_SCRATCH_BYTES {
                return UploadError::Unusable(format!(
                    "packaging it takes more than {} GiB of the origin's disk; use a shorter ladder",
                    MAX_SCRATCH_BYTES >> 30
                ));
            }
        }
    }

    /// `message` without the paths on this machine that packaging may have put in it.
    pub fn hide_paths(&self, message: &str) -> String {
        let folder = self.path().to_string_lossy();
        message.replace(&format!("{folder}/"), "").replace(&*folder, "the origin's disk")
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // A step of a cancelled job may still be making files on another thread. Once the folder has
        // another name it can make no more, so none is left behind.
        let renamed = self.path().with_added_extension("ended");
        if std::fs::rename(self.path(), &renamed).is_ok() {
            remove_folder(&renamed);
        }
    }
}

/// Deletes the scratch folders that killed origins have left, wherever they may have made them.
pub fn remove_abandoned_scratch(parent: &Path) {
    let listings = [parent.read_dir(), std::env::temp_dir().read_dir()];
    for entry in listings.into_iter().flatten().flatten().flatten() {
        let is_scratch = entry.file_name().to_string_lossy().starts_with(PREFIX)
            && entry.file_type().is_ok_and(|kind| kind.is_dir());
        if is_scratch
            && let Ok(lock) = File::open(entry.path())
            && lock.try_lock().is_ok()
        {
            remove_folder(&entry.path());
        }
    }
}

fn remove_folder(folder: &Path) {
    if let Err(error) = std::fs::remove_dir_all(folder) {
        tracing::warn!("cannot delete {}: {error}", folder.display());
    }
}

fn bytes_in(folder: &Path) -> u64 {
    let entries = walkdir::WalkDir::new(folder).into_iter().flatten();
    entries.filter_map(|entry| entry.metadata().ok()).map(|metadata| metadata.len()).sum()
}

#[test]
fn only_folders_that_no_job_holds_are_removed() {
    let data = TempDir::new().unwrap();
    let in_use = Scratch::create(data.path()).unwrap();
    let abandoned = data.path().join(format!("{PREFIX}old"));
    let backend = data.path().join("backend-0");
    std::fs::create_dir_all(abandoned.join("0")).unwrap();
    std::fs::create_dir(&backend).unwrap();

    remove_abandoned_scratch(data.path());
    assert!(in_use.path().exists() && backend.exists() && !abandoned.exists());
    assert!(in_use.require_room(u64::MAX).is_err());
}
