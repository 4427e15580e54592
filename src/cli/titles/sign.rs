//! `stripecast sign`: prints a link that opens a private title for a time.

use std::process::ExitCode;

use crate::api::{Lifetime, SignRequest};
use crate::catalog::TitleName;
use crate::cli::output;
use crate::cli::remote::Remote;

/// Print a link that plays a private title for a time
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  stripecast sign film --expires 7d
  ffplay \"$(stripecast sign film --json | jq -r .url)\"")]
pub struct Sign {
    /// The title, which need not exist yet
    title: TitleName,

    /// How long the link works, like 90s, 15m or 7d [default: 1h]
    #[arg(long, value_name = "DURATION")]
    expires: Option<Lifetime>,

    /// Void the title's earlier links; from then on, those that an application signs need `iat`
    #[arg(long)]
    rotate: bool,

    #[command(flatten)]
    remote: Remote,
}

impl Sign {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.remote.authorized_client().await?;
        let request = SignRequest { expires: self.expires, rotate: self.rotate };
        let mut link = client.sign(&self.title, &request).await?;

        // Unless it has been told, an origin behind a proxy does not know where it was reached.
        let origin = client.public_url().await?;
        let prefix = format!("/s/{}/", link.token);
        for url in link.urls.iter_mut().chain([&mut link.url, &mut link.watch]) {
            if let Some(start) = url.find(&prefix) {
                url.replace_range(..start, &origin);
            }
        }

        for warning in &link.warnings {
            output::warn(warning);
        }
        output::report(json, &link, |link| {
            let urls = if link.urls.is_empty() { link.url.clone() } else { link.urls.join("\n") };
            // An older origin has no watch page.
            if link.watch.is_empty() { urls } else { format!("{urls}\n{}", link.watch) }
        });
        Ok(ExitCode::SUCCESS)
    }
}
