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

/// What `status` shows: the replies of `/api/backends` and `/api/titles`, as one JSON object.
#[derive(Serialize)]
struct Overview {
    #[serde(flatten)]
    backends: Backends,
    #[serde(flatten)]
    titles: Titles,
}

impl Status {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.remote.client()?;
        let overview =
            Overview { backends: client.backends().await?, titles: client.titles().await? };
        output::report(json, &overview, describe);
        Ok(ExitCode::SUCCESS)
    }
}

fn describe(overview: &Overview) -> String {
    let Backends { layout, read_only, backends, .. } = &overview.backends;
    let titles = &overview.titles.titles;

    let mut text = format!("{}\n", describe_layout(*layout));
    if let Some(reason) = read_only {
        text += &format!("Note: {reason}.\n");
    }

    let headings =
        ["BACKEND", "ROLE", "STATE", "STORED", "READS", "ERRORS", "LATENCY", "ADDRESS", "NOTE"];
    text += &format!("\n{}", table(headings, backends.iter().map(backend_row)));

    for backend in backends.iter().filter(|backend| backend.damaged_copies > 0) {
        let copies = count(backend.damaged_copies, "damaged copy", "damaged copies");
        text += &format!("Backend {} has {copies}; run `stripecast repair`.\n", backend.id);
    }

    if !titles.is_empty() {
        let headings = ["TITLE", "SIZE", "STORED", "CAN STAND"];
        text += &format!("\n{}", table(headings, titles.iter().map(title_row)));
    }
    text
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

/// One line that gives a layout's kind and parameters.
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
