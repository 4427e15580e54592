//! Logs on standard error.

use std::io::IsTerminal;

use tracing_subscriber::EnvFilter;

/// How log lines are written.
#[derive(Clone, Copy, Default, clap::ValueEnum, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    #[default]
    Text,
    Json,
}

/// Starts to log at the level in `STRIPECAST_LOG` or `RUST_LOG`, by default `info`.
pub fn start(format: Format) {
    let level = std::env::var("STRIPECAST_LOG").or_else(|_| std::env::var("RUST_LOG"));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(level.as_deref().unwrap_or("info")))
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    match format {
        Format::Text => logs.with_ansi(std::io::stderr().is_terminal()).with_target(false).init(),
        Format::Json => logs.json().flatten_event(true).init(),
    }
}
