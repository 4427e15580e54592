//! `stripecast key`: prints the URL to which an encoder pushes a live title.

use std::process::ExitCode;

use super::private::{make_private, sign_command};
use crate::api::IngestKey;
use crate::catalog::TitleName;
use crate::cli::output::{self, quote};
use crate::cli::remote::Remote;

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

    /// Make the title private, so that it plays only by a signed link
    #[arg(long)]
    private: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Key {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.remote.authorized_client().await?;
        if self.private {
            make_private(&client, &self.title).await?;
        }
        let key = client.ingest_key(&self.title, self.rotate).await?.key;

        // Build the URL here and ignore the one in the reply: unless it has been told, an origin
        // behind a proxy does not know the address at which it was reached.
        let origin = client.public_url().await?;
        let title = self.title.to_url_segment();
        let url = format!("{origin}/ingest/{key}/{title}/");

        output::report(json, &IngestKey { key, url }, |IngestKey { url, .. }| {
            let push = quote(&format!("{url}index.m3u8"));
            let play = if self.private {
                format!("\"$({} --json | jq -r .url)\"", sign_command(&self.title))
            } else {
                quote(&format!("{origin}/media/{title}/index.m3u8"))
            };
            format!(
                "{url}\n\n\
                 # Push to it:\nffmpeg -re -i INPUT -f hls -method PUT {push}\n\n\
                 # Play it:\nffplay {play}"
            )
        });
        Ok(ExitCode::SUCCESS)
    }
}
