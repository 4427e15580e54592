//! `stripecast node`: one backend as a server of its own.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use serde_json::json;

use super::listen::{self, Listening};
use super::values::Address;
use super::{logging, output, stop, token};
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

    /// Speak TLS, with this PEM certificate chain; it is reloaded when it changes
    #[arg(long, env = "STRIPECAST_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,

    /// The certificate's private key, as PEM
    #[arg(long, env = "STRIPECAST_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,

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
        let files = listen::certificate_files(self.tls_cert, self.tls_key)?;
        let Listening { listener, url, local_url } = listen::with_files(self.listen.0, files)?;
        std::fs::create_dir_all(&self.data)
            .with_context(|| format!("cannot use {}", self.data.display()))?;
        let (token, token_advice) = match token::given(self.token.as_deref())? {
            Some(token) => (token, String::new()),
            None => (
                token::find_or_make(&self.data)?,
                format!("\nOrigins need the token in {}.", token::path(&self.data).display()),
            ),
        };
        output::report(json, &json!({"url": url, "local_url": local_url}), |_| {
            format!("Serving {} as a backend at {url}{token_advice}", self.data.display())
        });
        http::node::serve(listener, Folder::new(&self.data), token, &stopping).await;
        Ok(ExitCode::SUCCESS)
    }
}
