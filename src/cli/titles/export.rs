//! `stripecast export`: copies a title's files from a running origin into a folder.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::api::{Client, FileInfo, Files};
use crate::catalog::TitleName;
use crate::cli::output::{self, count, size};
use crate::cli::progress::metered;
use crate::cli::remote::Remote;
use crate::cli::stop;
use crate::write::ProgressMeter;

const PARALLEL_DOWNLOADS: usize = 4;

/// Copy a title's files into a folder
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stripecast export demo backup/demo")]
pub struct Export {
    title: TitleName,

    /// A folder that is empty, or not there yet
    dir: PathBuf,

    #[command(flatten)]
    remote: Remote,
}

impl Export {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let (api, dir) = (self.remote.viewer()?, &self.dir);
        let Files { files } = api.files(&self.title, None).await?;
        std::fs::create_dir_all(dir).with_context(|| format!("cannot make {}", dir.display()))?;
        ensure!(
            dir.read_dir()?.next().is_none(),
            "{} is not empty; name a new folder, so that nothing is overwritten",
            dir.display()
        );

        // Files are gathered out of sight, so that a failure leaves nothing that looks like a title.
        let staging = tempfile::Builder::new().prefix(".export").tempdir_in(dir)?;
        let (meter, bytes) = (ProgressMeter::default(), files.iter().map(|file| file.size).sum());
        meter.start("exporting", bytes);
        let downloads = stream::iter(&files).map(|file| {
            let download = download(&api, &self.title, file, staging.path(), &meter);
            async move { download.await.with_context(|| format!("cannot export {}", file.path)) }
        });
        let downloads = downloads.buffer_unordered(PARALLEL_DOWNLOADS).try_collect::<()>();
        tokio::select! {
            done = metered(self.title.as_str(), &meter, downloads) => done?,
            () = stop::requested() => anyhow::bail!("interrupted; nothing was exported"),
        }
        for entry in staging.path().read_dir()?.collect::<Result<Vec<_>, _>>()? {
            std::fs::rename(entry.path(), dir.join(entry.file_name()))?;
        }
        let result = json!({"title": self.title, "dir": dir.to_string_lossy(), "files": files.len(), "bytes": bytes});
        output::report(json, &result, |_| {
            format!(
                "Exported {} to {}: {}, {}",
                self.title,
                dir.display(),
                count(files.len(), "file", "files"),
                size(bytes)
            )
        });
        Ok(ExitCode::SUCCESS)
    }
}

/// Fetches a file, and checks that it is the one that was listed: the title may have been replaced.
async fn download(
    api: &Client,
    title: &TitleName,
    file: &FileInfo,
    dir: &Path,
    meter: &ProgressMeter,
) -> anyhow::Result<()> {
    let path = dir.join(file.path.as_str());
    tokio::fs::create_dir_all(path.parent().unwrap_or(dir)).await?;
    let mut out = tokio::fs::File::create_new(path).await?;
    let mut response = api.download(title, &file.path).await?;
    let (mut received, mut expected) = (crc32fast::Hasher::new(), crc32fast::Hasher::new());
    while let Some(chunk) = response.chunk().await? {
        received.update(&chunk);
        out.write_all(&chunk).await?;
        meter.advance(chunk.len() as u64);
    }
    for piece in &file.pieces {
        expected.combine(&crc32fast::Hasher::new_with_initial_len(piece.crc32, piece.size.into()));
    }
    ensure!(
        received.finalize() == expected.finalize(),
        "it changed during the export; export it again"
    );
    Ok(out.flush().await?)
}
