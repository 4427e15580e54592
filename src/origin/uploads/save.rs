//! Copying a request's body to the origin's own disk.

use std::path::Path;

use futures_util::TryStreamExt;
use tokio::fs::File;
use tokio::io::{AsyncWriteExt, BufWriter};

use super::error::UploadError;
use crate::catalog::offload;
use crate::write::{Chunks, ProgressMeter};

/// Bytes of a body that are gathered for each write to the disk.
const WRITE_BUFFER_BYTES: usize = 1 << 20;

/// Copies a title's archive to a temporary file in `folder`, or else in the system's temporary
/// folder. An archive cannot be stored as it arrives, because its manifests may come last. The file
/// has no name, so nothing is left of it even after a crash.
pub async fn save_archive(folder: &Path, chunks: Chunks) -> Result<std::fs::File, UploadError> {
    let folder = folder.to_owned();
    let create = move || tempfile::tempfile_in(folder).or_else(|_| tempfile::tempfile());
    let file = File::from_std(offload(usize::MAX, create).await?);
    let file = save_upload(file, chunks, &ProgressMeter::default()).await?;
    Ok(file.into_std().await)
}

/// Copies a body to `file`, and counts its bytes on `meter`.
pub async fn save_upload(
    file: File,
    mut chunks: Chunks,
    meter: &ProgressMeter,
) -> Result<File, UploadError> {
    let mut file = BufWriter::with_capacity(WRITE_BUFFER_BYTES, file);
    while let Some(chunk) = chunks.try_next().await? {
        file.write_all(&chunk).await?;
        meter.advance(chunk.len() as u64);
    }
    file.flush().await?;
    Ok(file.into_inner())
}
