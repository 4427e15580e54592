//! `stripecast ls`: lists the titles of a running origin.

use std::process::ExitCode;

use super::private::sign_command;
use crate::api::{TitleInfo, Titles};
use crate::cli::banner::media_url;
use crate::cli::output::{self, size, table};
use crate::cli::remote::Remote;

/// The most track ids that are shown for one title.
const MAX_TRACKS_SHOWN: usize = 4;

/// List the titles and their URLs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stripecast ls --json | jq -r '.titles[].name'")]
pub struct List {
    #[command(flatten)]
    remote: Remote,
}

impl List {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.remote.client()?;
        let listing = client.titles().await?;
        let origin_url = client.public_url().await?;
        output::report(json, &listing, |listing| describe(listing, &origin_url));
        Ok(ExitCode::SUCCESS)
    }
}

fn describe(listing: &Titles, origin_url: &str) -> String {
    if listing.titles.is_empty() {
        return "There are no titles. `stripecast add PATH` adds one.".into();
    }
    let rows = listing.titles.iter().map(|title| title_row(title, origin_url));
    table(["TITLE", "SIZE", "STATE", "TRACKS", "PLAY"], rows)
}

fn title_row(title: &TitleInfo, origin_url: &str) -> [String; 5] {
    let state = title.state_name().into();

    let mut tracks: Vec<&str> = title.tracks.iter().map(|track| track.id.as_str()).collect();
    if tracks.len() > MAX_TRACKS_SHOWN {
        tracks.truncate(MAX_TRACKS_SHOWN);
        tracks.push("…");
    }

    let urls: Vec<String> =
        title.manifests.iter().map(|path| media_url(origin_url, &title.name, path)).collect();
    let play = if title.private {
        format!("private: {}", sign_command(&title.name))
    } else {
        urls.join(" ")
    };
    [title.name.to_string(), size(title.bytes), state, tracks.join(" "), play]
}
