//! `stripecast ls`: lists the titles of a running origin.

use std::process::ExitCode;

use crate::api::{TitleInfo, Titles};
use crate::cli::banner::media_url;
use crate::cli::output::{self, size, table};
use crate::cli::remote::Remote;

/// List the titles and their URLs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stripecast ls --json | jq -r '.titles[].name'")]
pub struct List {
    #[command(flatten)]
    remote: Remote,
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
