//! `stripecast add`: packages titles here, and uploads them to a running origin.

use std::io::BufWriter;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, ensure};
use reqwest::{Body, StatusCode};
use serde_json::json;
use tokio_util::io::{ReaderStream, SyncIoBridge};

use super::private::{make_private, sign_command};
use crate::api::{Client, ErrorKind, TitleInfo, Titles};
use crate::catalog::TitleName;
use crate::cli::banner::{media_url, watch_url};
use crate::cli::discover::discover;
use crate::cli::output::{self, count, size};
use crate::cli::progress::{Bar, metered};
use crate::cli::remote::Remote;
use crate::cli::source::{Ready, TitleSource};
use crate::cli::stop;
use crate::package::{Package, video};
use crate::write::ProgressMeter;

/// The size of the buffers between the thread that writes an archive and the request that sends it.
const PIPE_BYTES: usize = 1 << 20;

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

    /// Make the title private before it is uploaded, so that it plays only by a signed link
    #[arg(long)]
    private: bool,

    #[command(flatten)]
    video: video::Options,

    #[command(flatten)]
    remote: Remote,
}

impl Add {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let sources = discover(&self.paths, self.title.as_ref())?;
        for source in &sources {
            source.refuse_data_folder_inside(self.remote.data())?;
        }
        let api = self.remote.authorized_client().await?;
        let origin_url = api.public_url().await?;

        let mut titles = Vec::new();
        let mut interrupted = std::pin::pin!(stop::requested());
        for source in &sources {
            let name = source.name.as_str();
            let added = tokio::select! {
                biased;
                () = &mut interrupted => anyhow::bail!("interrupted while adding {name:?}"),
                added = self.add(&api, source) => added,
            };
            match added {
                Ok((verb, title)) => {
                    if !json {
                        output::print(&summary(verb, &title, &origin_url));
                    }
                    titles.push(title);
                }
                Err(error) if sources.len() == 1 => return Err(error),
                // One bad title does not stop the others.
                Err(error) => output::complain(&error),
            }
        }

        let failed = sources.len() - titles.len();
        if json {
            output::print(&json!(Titles { titles, next: None }).to_string());
        }
        ensure!(failed == 0, "{failed} of {} titles could not be added", sources.len());
        Ok(ExitCode::SUCCESS)
    }

    /// Adds one title. Returns a word for what was done, and the title as it is now stored.
    async fn add(
        &self,
        api: &Client,
        source: &TitleSource,
    ) -> anyhow::Result<(&'static str, TitleInfo)> {
        let mut stored = api.title(&source.name).await.ok();
        let verb = if stored.is_some() { "Replaced" } else { "Added" };
        let mut ready = source.read(&self.video, stored.as_ref()).await?;
        if ready.is_none() && !is_intact(api, &source.name).await {
            ready = source.read(&self.video, None).await?;
        }

        if self.private {
            make_private(api, &source.name).await?;
            stored = stored.map(|title| TitleInfo { private: true, ..title });
        }

        let outcome = match ready {
            Some(Ready { package, scratch: _scratch }) => {
                upload(api, &source.name, package).await.map(|title| (verb, title))
            }
            None => stored.map(|title| ("Unchanged", title)).context("it has gone"),
        };
        let note = if self.private { ", which is now private" } else { "" };
        outcome.with_context(|| format!("cannot add {:?}{note}", source.name.as_str()))
    }
}

/// Has the origin read a title's copies, because it may not have noticed yet that some are lost.
async fn is_intact(api: &Client, name: &TitleName) -> bool {
    let mut bar = Bar::new(name.as_str());
    match api.check_title(name, |progress| bar.show(progress)).await {
        Ok(check) => check.intact,
        // An older origin has no such route, so what it already knows of the title has to do.
        Err(error) => {
            matches!(error.kind, ErrorKind::Refused { status: StatusCode::NOT_FOUND, .. })
        }
    }
}

/// A line that says what was done to a title, and then the URLs that play it.
fn summary(verb: &str, title: &TitleInfo, origin_url: &str) -> String {
    let files = count(title.files, "file", "files");
    let tracks = count(title.tracks.len(), "track", "tracks");
    let mut text = format!("{verb} {}: {files}, {tracks}, {}\n", title.name, size(title.bytes));
    if title.private {
        return text
            + &format!("  It is private. `{}` prints a link.\n", sign_command(&title.name));
    }
    for manifest in &title.manifests {
        text += &format!("  {}\n", media_url(origin_url, &title.name, manifest));
    }
    text + &format!("  {}\n", watch_url(origin_url, &title.name))
}

/// Sends a package to the origin as a tar archive, which is written while it is being sent.
async fn upload(api: &Client, name: &TitleName, package: Package) -> anyhow::Result<TitleInfo> {
    let recipe = package.recipe.clone();
    let warnings = package.notes().to_vec();
    let meter = Arc::<ProgressMeter>::default();
    let (pipe_reader, pipe_writer) = tokio::io::simplex(PIPE_BYTES);

    let mut pipe_writer = SyncIoBridge::new(pipe_writer);
    let writer_meter = meter.clone();
    let archive_writer = tokio::task::spawn_blocking(move || {
        let buffered = BufWriter::with_capacity(PIPE_BYTES, &mut pipe_writer);
        let written = package.write_tar(buffered, &writer_meter);
        writer_meter.start("storing", 0);
        // Close the pipe even after a failure. The archive then has no end, so the origin refuses it.
        pipe_writer.shutdown().and(written)
    });

    let archive = Body::wrap_stream(ReaderStream::with_capacity(pipe_reader, PIPE_BYTES));
    let request = api.put_title(name, recipe.as_deref(), &warnings, archive);
    let result = metered(name.as_str(), &meter, request).await;

    // If the archive could not be written, report that: it is the reason why the request failed.
    if result.is_err() && archive_writer.is_finished() {
        archive_writer.await??;
    }
    Ok(result?)
}
