//! `stripecast rm`: removes a title from a running origin.

use std::process::ExitCode;

use serde_json::json;

use crate::catalog::TitleName;
use crate::cli::output;
use crate::cli::remote::Remote;

/// Remove a title
#[derive(clap::Args)]
#[command(after_help = "Example:\n  stripecast rm 'My Film'")]
pub struct Remove {
    title: TitleName,

    #[command(flatten)]
    remote: Remote,
}

impl Remove {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.remote.authorized_client().await?;
        client.remove_title(&self.title).await?;

        let result = json!({"removed": self.title});
        output::report(json, &result, |_| format!("Removed {}", self.title));
        Ok(ExitCode::SUCCESS)
    }
}
