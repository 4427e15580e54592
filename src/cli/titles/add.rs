//! `stripecast add`: packages titles here, and uploads them to a running origin.

use std::io::BufWriter;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Context, ensure};
use reqwest::Body;
use serde_json::json;
use tokio_util::io::{ReaderStream, SyncIoBridge};

use crate::api::{Client, TitleInfo, Titles};
use crate::catalog::TitleName;
use crate::cli::banner::media_url;
use crate::cli::input::{Ready, TitleSource};
use crate::cli::output::{self, count, size};
use crate::cli::progress::metered;
use crate::cli::remote::Remote;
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

    #[command(flatten)]
    video: video::Options,

    #[command(flatten)]
    remote: Remote,
}

impl Add {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let inputs = TitleSource::discover(&self.paths, self.title.as_ref())?;
        inputs.iter().try_for_each(|input| input.keep_out(self.remote.data()))?;
        let (api, mut titles, wanted) =
            (self.remote.authorized_client().await?, Vec::new(), inputs.len());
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
