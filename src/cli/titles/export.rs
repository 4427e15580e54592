//! `stripecast export`: copies a title's files from a running origin into a folder.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::json;
use tokio::io::AsyncWriteExt;

use crate::api::{self, Client, ErrorKind, FileInfo, Files};
use crate::catalog::TitleName;
use crate::cli::output::{self, count, size};
use crate::cli::progress::metered;
use crate::cli::remote::Remote;
use crate::cli::stop;
use crate::write::ProgressMeter;

/// How many files are downloaded at once.
const PARALLEL_DOWNLOADS: usize = 4;

/// Copy a title's files into a folder
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stripecast export demo backup/demo")]
pub struct Export {
    title: TitleName,

    /// A folder that is empty, or not there yet
    dir: PathBuf,

    /// Keep the files that can be read even if others cannot, and then exit with 1
    #[arg(long)]
    partial: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Export {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.remote.client()?;
        let Files { files } = client.files(&self.title, None).await?;
        let is_private = client.title(&self.title).await?.private;
        let total_bytes = files.iter().map(|file| file.size).sum();

        let dir = &self.dir;
        std::fs::create_dir_all(dir).with_context(|| format!("cannot make {}", dir.display()))?;
        ensure!(
            dir.read_dir()?.next().is_none(),
            "{} is not empty; name a new folder, so that nothing is overwritten",
            dir.display()
        );

        // Download into a hidden folder, so that a failure leaves nothing that looks like a title.
        let staging = tempfile::Builder::new().prefix(".export").tempdir_in(dir)?;
        let meter = ProgressMeter::default();
        meter.start("exporting", total_bytes);
        let downloads = self.download_all(&client, &files, staging.path(), &meter);
        let exported = tokio::select! {
            result = metered(self.title.as_str(), &meter, downloads) => result?,
            () = stop::requested() => anyhow::bail!("interrupted; nothing was exported"),
        };

        let entries = staging.path().read_dir()?.collect::<Result<Vec<_>, _>>()?;
        for entry in entries {
            std::fs::rename(entry.path(), dir.join(entry.file_name()))?;
        }

        if is_private {
            output::warn(
                "the title is private, and its files do not say so; add them with --private",
            );
        }
        let bytes = exported.iter().map(|file| file.size).sum();
        let left_out = files.len() - exported.len();
        let result = json!({
            "title": self.title,
            "dir": dir.to_string_lossy(),
            "files": exported.len(),
            "bytes": bytes,
            "left_out": left_out,
        });
        output::report(json, &result, |_| {
            let files = count(exported.len(), "file", "files");
            let text =
                format!("Exported {} to {}: {files}, {}", self.title, dir.display(), size(bytes));
            if left_out == 0 { text } else { format!("{text}; {left_out} left out") }
        });
        Ok(output::verdict(left_out == 0))
    }

    /// Downloads the files into `dir`, several at a time, and returns those that it got. The first
    /// failure ends it, except that `--partial` passes over a file that the origin cannot give.
    async fn download_all<'a>(
        &self,
        client: &Client,
        files: &'a [FileInfo],
        dir: &Path,
        meter: &ProgressMeter,
    ) -> anyhow::Result<Vec<&'a FileInfo>> {
        let downloads = stream::iter(files).map(|file| async move {
            match download(client, &self.title, file, dir, meter).await {
                Ok(()) => Ok(Some(file)),
                Err(error) if self.partial && error.downcast_ref().is_some_and(is_lost) => {
                    output::warn(&format!("left out {}: {error:#}", file.path));
                    tokio::fs::remove_file(dir.join(file.path.as_str())).await?;
                    Ok(None)
                }
                Err(error) => Err(error.context(format!("cannot export {}", file.path))),
            }
        });
        let exported: Vec<_> = downloads.buffer_unordered(PARALLEL_DOWNLOADS).try_collect().await?;
        Ok(exported.into_iter().flatten().collect())
    }
}

/// Whether the origin answered, but could not give the file. It cuts a reply short at a lost piece.
fn is_lost(error: &api::Error) -> bool {
    match &error.kind {
        ErrorKind::Refused { status, .. } => status.is_server_error(),
        ErrorKind::CutShort { .. } => true,
        _ => false,
    }
}

/// Downloads one file into `dir`. It is checked against the listing, because the title may have been
/// replaced since it was listed.
async fn download(
    client: &Client,
    title: &TitleName,
    file: &FileInfo,
    dir: &Path,
    meter: &ProgressMeter,
) -> anyhow::Result<()> {
    let path = dir.join(file.path.as_str());
    tokio::fs::create_dir_all(path.parent().unwrap_or(dir)).await?;
    let mut out = tokio::fs::File::create_new(path).await?;

    let mut reply = client.download(title, &file.path).await?;
    let mut hasher = crc32fast::Hasher::new();
    while let Some(chunk) = reply.chunk().await? {
        hasher.update(&chunk);
        out.write_all(&chunk).await?;
        meter.advance(chunk.len() as u64);
    }

    ensure!(
        hasher.finalize() == listed_crc32(file),
        "it changed during the export; export it again"
    );
    Ok(out.flush().await?)
}

/// The CRC-32 of a whole file, combined from those of its pieces.
fn listed_crc32(file: &FileInfo) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    for piece in &file.pieces {
        hasher.combine(&crc32fast::Hasher::new_with_initial_len(piece.crc32, piece.size.into()));
    }
    hasher.finalize()
}
