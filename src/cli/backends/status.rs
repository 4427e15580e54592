//! `stripecast status`: shows the backends and titles of a running origin.

use std::process::ExitCode;

use serde::Serialize;

use crate::api::{BackendInfo, Backends, TitleInfo, Titles};
use crate::cli::output::{self, count, size, table};
use crate::cli::remote::Remote;
use crate::ecbc::Layout;

/// Show the backends, and how many more failures each title can stand
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  stripecast status --json | jq '.backends[] | select(.state != \"up\")'"
)]
pub struct Status {
    #[command(flatten)]
    remote: Remote,
}

#[derive(Serialize)]
struct Overview {
    #[serde(flatten)]
    backends: Backends,
    #[serde(flatten)]
    titles: Titles,
}

impl Status {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let api = self.remote.viewer()?;
        let overview = Overview { backends: api.backends().await?, titles: api.titles().await? };
        output::report(json, &overview, |Overview { backends, titles }| {
            let mut text = format!("{}\n", describe_layout(backends.layout));
            text.extend(backends.read_only.iter().map(|why| format!("Note: {why}.\n")));
            let headings = [
                "BACKEND", "ROLE", "STATE", "STORED", "READS", "ERRORS", "LATENCY", "ADDRESS",
                "NOTE",
            ];
            text += &format!("\n{}", table(headings, backends.backends.iter().map(backend_row)));
            if !titles.titles.is_empty() {
                text += &format!(
                    "\n{}",
                    table(
                        ["TITLE", "SIZE", "STORED", "CAN STAND"],
                        titles.titles.iter().map(title_row)
                    )
                );
            }
            text
        });
        Ok(ExitCode::SUCCESS)
    }
}

fn backend_row(backend: &BackendInfo) -> [String; 9] {
    let fault = backend.fault.map(|fault| format!("injected fault {}", serde_json::json!(fault)));
    [
        backend.id.to_string(),
        backend.role.clone(),
        backend.state.as_str().into(),
        size(backend.stored_bytes),
        backend.reads.to_string(),
        backend.errors.to_string(),
        backend.latency_ms.map_or("-".into(), |ms| format!("{ms:.1} ms")),
        backend.address.clone().unwrap_or("-".into()),
        fault.or(backend.problem.clone()).unwrap_or_default(),
    ]
}

fn title_row(title: &TitleInfo) -> [String; 4] {
    let survives = match usize::try_from(title.survives) {
        Ok(failures) => count(failures, "more failure", "more failures"),
        Err(_) => "nothing: parts of it cannot be read now".into(),
    };
    [title.name.to_string(), size(title.bytes), size(title.stored_bytes), survives]
}

pub(super) fn describe_layout(layout: Layout) -> String {
    let params = layout.params();
    format!(
        "Layout {}: k={}, t={}, r={}, m={}",
        layout.kind(),
        params.k(),
        params.t(),
        params.r(),
        layout.backends()
    )
}
