//! `stripecast node`: one backend as a server of its own.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use serde_json::json;

use super::values::Address;
use super::{banner, logging, output, serve, stop, token};
use crate::backend::Folder;
use crate::http;

/// Serve one folder as a backend for origins
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  STRIPECAST_TOKEN=secret stripecast node --data /mnt/disk --listen 0.0.0.0:9000
  stripecast serve --node-token secret --backend http://this-host:9000 --backend ...")]
pub struct Args {
    /// The folder to keep objects in
    #[arg(long, env = "STRIPECAST_DATA", value_name = "DIR")]
    data: PathBuf,

    /// Address to listen on
    #[arg(long, env = "STRIPECAST_LISTEN", value_name = "ADDR")]
    listen: Address,

    /// The secret that every request needs [default: generated, and kept in DIR/token]
    #[arg(long, env = "STRIPECAST_TOKEN", hide_env_values = true)]
    token: Option<String>,

    /// How log lines are written
    #[arg(long, env = "STRIPECAST_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: logging::Format,
}

impl Args {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        logging::start(self.log_format);
        let stopping = stop::gracefully();
        let listener = serve::bind(self.listen.0)?;
        std::fs::create_dir_all(&self.data)
            .with_context(|| format!("cannot use {}", self.data.display()))?;
        let (token, token_advice) = match token::given(self.token.as_deref())? {
            Some(token) => (token, String::new()),
            None => (
                token::find_or_make(&self.data)?,
                format!("\nOrigins need the token in {}.", token::path(&self.data).display()),
            ),
        };
        let url = banner::local_url(listener.local_addr()?);
        output::report(json, &json!({"url": url}), |_| {
            format!("Serving {} as a backend at {url}{token_advice}", self.data.display())
        });
        http::node::serve(listener, Folder::new(&self.data), token, &stopping).await;
        Ok(ExitCode::SUCCESS)
    }
}
