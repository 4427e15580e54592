//! The commands on titles: `add`, `rm`, `ls`, `export` and `key`.

use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::Body;
use serde_json::json;
use tokio::io::AsyncWriteExt;
use tokio_util::io::{ReaderStream, SyncIoBridge};

use super::banner::media_url;
use super::input::{Ready, TitleSource};
use super::output::{self, count, quote, size, table};
use super::progress::metered;
use super::remote::Remote;
use super::stop;
use crate::api::{Client, FileInfo, Files, IngestKey, TitleInfo, Titles};
use crate::catalog::TitleName;
use crate::package::{Package, video};
use crate::write::ProgressMeter;

const PIPE_BYTES: usize = 1 << 20;
const PARALLEL_DOWNLOADS: usize = 4;

/// Add or replace titles on a running origin
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  stripecast add film.mkv --ladder                  a video file, encoded at several sizes
  stripecast add film                               a folder, as the title \"film\"
  stripecast add films                              every such folder in a folder
  stripecast add out/master.m3u8 --title 'My Film'  a manifest, and only what it refers to")]
pub struct Add {
    /// A video file, a manifest, a folder with a manifest at its top, or a folder of such folders and videos
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,

    /// The title's name [default: the folder's or the file's]
    #[arg(long, value_name = "NAME")]
    title: Option<TitleName>,

    #[command(flatten)]
    video: video::Options,

    #[command(flatten)]
    remote: Remote,
}

/// Remove a title
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stripecast rm 'My Film'")]
pub struct Remove {
    title: TitleName,

    #[command(flatten)]
    remote: Remote,
}

/// List the titles and their URLs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stripecast ls --json | jq -r '.titles[].name'")]
pub struct List {
    #[command(flatten)]
    remote: Remote,
}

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

/// Print the URL at which an encoder can push a live title
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  url=$(stripecast key match --json | jq -r .url)
  ffmpeg -re -i input.mp4 -f hls -method PUT \"${url}index.m3u8\"")]
pub struct Key {
    /// The title, which need not exist yet
    title: TitleName,

    /// Make a new key; the old one stops working at once
    #[arg(long)]
    rotate: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Add {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let inputs = TitleSource::discover(&self.paths, self.title.as_ref())?;
        inputs.iter().try_for_each(|input| input.keep_out(self.remote.data()))?;
        let (api, mut titles, wanted) = (self.remote.operator().await?, Vec::new(), inputs.len());
        let mut interrupted = std::pin::pin!(stop::requested());
        for input in inputs {
            let added = tokio::select! {
                biased;
                () = &mut interrupted => anyhow::bail!("interrupted while adding {:?}", input.name.as_str()),
                added = self.add(&api, &input) => added,
            };
            let (verb, title) = match added {
                Ok(added) => added,
                Err(error) if wanted == 1 => return Err(error),
                Err(error) => {
                    output::complain(&error);
                    continue;
                }
            };
            if !json {
                let urls = title
                    .manifests
                    .iter()
                    .map(|path| format!("  {}\n", media_url(api.url(), &title.name, path)));
                let (files, tracks) = (
                    count(title.files, "file", "files"),
                    count(title.tracks.len(), "track", "tracks"),
                );
                output::print(&format!(
                    "{verb} {}: {files}, {tracks}, {}\n{}",
                    title.name,
                    size(title.bytes),
                    String::from_iter(urls)
                ));
            }
            titles.push(title);
        }
        let failed = wanted - titles.len();
        if json {
            output::print(&json!(Titles { titles }).to_string());
        }
        ensure!(failed == 0, "{failed} of {wanted} titles could not be added");
        Ok(ExitCode::SUCCESS)
    }

    /// Returns the title, and a word for what was done.
    async fn add(
        &self,
        api: &Client,
        input: &TitleSource,
    ) -> anyhow::Result<(&'static str, TitleInfo)> {
        let stored = api.title(&input.name).await.ok();
        let verb = if stored.is_some() { "Replaced" } else { "Added" };
        // A title that has lost pieces is made again, whatever its recipe.
        let stored = stored.filter(|title| title.survives >= 0);
        let recipe = stored.as_ref().and_then(|title| title.recipe.as_deref());
        let done = match input.read(&self.video, recipe).await? {
            Some(Ready { package, scratch: _held }) => {
                upload(api, &input.name, package).await.map(|title| (verb, title))
            }
            None => stored.map(|title| ("Unchanged", title)).context("it has gone"),
        };
        done.with_context(|| format!("cannot add {:?}", input.name.as_str()))
    }
}

async fn upload(api: &Client, name: &TitleName, package: Package) -> anyhow::Result<TitleInfo> {
    let (meter, (near, far)) = (Arc::<ProgressMeter>::default(), tokio::io::simplex(PIPE_BYTES));
    let recipe = package.recipe.clone();
    let warnings: Vec<String> = package.notes().iter().map(ToString::to_string).collect();
    let (progress, mut pipe) = (meter.clone(), SyncIoBridge::new(far));
    let packed = tokio::task::spawn_blocking(move || {
        let written = package.write_tar(BufWriter::with_capacity(PIPE_BYTES, &mut pipe), &progress);
        progress.start("storing", 0);
        // After a failure the archive has no end, so the origin refuses it.
        pipe.shutdown().and(written)
    });
    let archive = Body::wrap_stream(ReaderStream::with_capacity(near, PIPE_BYTES));
    let sent = api.put_title(name, recipe.as_deref(), &warnings, archive);
    let sent = metered(name.as_str(), &meter, sent).await;
    if sent.is_err() && packed.is_finished() {
        packed.await??;
    }
    Ok(sent?)
}

impl Remove {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let api = self.remote.operator().await?;
        api.remove_title(&self.title).await?;
        output::report(json, &json!({"removed": self.title}), |_| {
            format!("Removed {}", self.title)
        });
        Ok(ExitCode::SUCCESS)
    }
}

impl List {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let api = self.remote.viewer()?;
        let row = |title: &TitleInfo| {
            let tracks: Vec<_> = title
                .tracks
                .iter()
                .take(4)
                .map(|track| &*track.id)
                .chain((title.tracks.len() > 4).then_some("…"))
                .collect();
            let urls: Vec<_> = title
                .manifests
                .iter()
                .map(|path| media_url(api.url(), &title.name, path))
                .collect();
            [
                title.name.to_string(),
                if title.live { "live".into() } else { size(title.bytes) },
                tracks.join(" "),
                urls.join(" "),
            ]
        };
        output::report(json, &api.titles().await?, |Titles { titles }| match titles.is_empty() {
            true => "There are no titles. `stripecast add PATH` adds one.".into(),
            false => table(["TITLE", "SIZE", "TRACKS", "PLAY"], titles.iter().map(row)),
        });
        Ok(ExitCode::SUCCESS)
    }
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

impl Key {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let api = self.remote.operator().await?;
        let IngestKey { key, .. } = api.ingest_key(&self.title, self.rotate).await?;
        // Behind a proxy, the origin does not know how it was reached.
        let url = format!("{}/ingest/{key}/{}/", api.url(), self.title.to_url_segment());
        output::report(json, &IngestKey { key, url }, |IngestKey { url, .. }| {
            let push = quote(&format!("{url}index.m3u8"));
            let play = format!("{}/media/{}/index.m3u8", api.url(), self.title.to_url_segment());
            format!(
                "{url}\n\n# Push to it:\nffmpeg -re -i INPUT -f hls -method PUT {push}\n\n# Play it:\nffplay {}",
                quote(&play)
            )
        });
        Ok(ExitCode::SUCCESS)
    }
}
