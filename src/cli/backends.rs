//! The commands on the store as a whole: `status`, `repair` and `reshape`.

use std::process::ExitCode;

use serde::Serialize;

use super::output::{self, count, size, table, verdict};
use super::progress::Bar;
use super::remote::Remote;
use crate::api::{BackendInfo, Backends, TitleInfo, Titles};
use crate::backend::Spec;
use crate::ecbc::{Layout, LayoutKind};
use crate::maintenance::{self, Report};

/// Show the backends, and how many more failures each title can stand
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  stripecast status --json | jq '.backends[] | select(.state != \"up\")'"
)]
pub struct Status {
    #[command(flatten)]
    remote: Remote,
}

/// Check every copy, write the bad ones again, and fill blank backends
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  stripecast repair            after replacing a disk
  stripecast repair --check    from cron; exits with 1 if anything is wrong")]
pub struct Repair {
    /// Only audit, and change nothing
    #[arg(long)]
    check: bool,

    #[command(flatten)]
    remote: Remote,
}

/// Change the store's shape while it serves
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  stripecast reshape -k 4 -r 1 --dry-run           what it would take
  stripecast reshape --layout ring -m 8            spread the library over eight backends
  stripecast reshape --add /mnt/new --drain 2      replace a backend")]
pub struct Reshape {
    /// Segments in a window
    #[arg(short)]
    k: Option<usize>,

    /// Reads from each backend in a round
    #[arg(short)]
    t: Option<usize>,

    /// Failures to survive
    #[arg(short)]
    r: Option<usize>,

    /// Backends [default: all that stay or are added]
    #[arg(short)]
    m: Option<usize>,

    /// consecutive, ring or batch
    #[arg(long)]
    layout: Option<LayoutKind>,

    /// An empty backend to add: a folder on the origin's machine, http://HOST:PORT or s3://BUCKET/PREFIX
    #[arg(long, value_name = "SPEC")]
    add: Vec<Spec>,

    /// A backend to empty and let go
    #[arg(long, value_name = "ID")]
    drain: Vec<usize>,

    /// Only say how many bytes would move, and the space needed
    #[arg(long)]
    dry_run: bool,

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
            let mut text = format!("{}\n", shape(backends.layout));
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

impl Repair {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let api = self.remote.operator().await?;
        let mut bar = Bar::new("repair");
        let report = api.repair(self.check, move |progress| bar.show(progress)).await?;
        output::report(json, &report, |report| describe_repair(report, self.check));
        Ok(verdict(report.healthy))
    }
}

fn describe_repair(report: &Report, check: bool) -> String {
    let Report { missing, corrupt, .. } = report;
    let copies = |n| count(n, "copy", "copies");
    let pieces = |n| count(n, "piece", "pieces");
    let mut lines = vec![format!(
        "Checked {}: {missing} missing, {corrupt} corrupt; {} out of place.",
        copies(report.checked),
        pieces(report.misplaced)
    )];
    lines.extend(
        report.filled.iter().map(|id| format!("Backend {id} was blank, and is in use again.")),
    );
    if !check {
        lines.push(format!(
            "Wrote {}, and swept {}.",
            copies(report.written),
            copies(report.swept)
        ));
    }
    if report.litter > 0 {
        lines.push(format!(
            "{} of litter will be swept when the grace is over.",
            copies(report.litter)
        ));
    }
    lines.extend(
        report
            .unavailable
            .iter()
            .map(|(id, why)| format!("Backend {id} could not be checked: {why}")),
    );
    if report.lost > 0 {
        lines.push(format!("No good copy can be had of {}. Bring back a backend that is out, or add the title again:", pieces(report.lost)));
        lines.extend(
            report.unrecoverable.iter().map(|file| format!("  {}: {}", file.title, file.path)),
        );
    }
    lines.push(match (report.healthy, check) {
        (true, _) => "The store is healthy.".into(),
        _ if report.unavailable.keys().any(|id| !report.blank.contains(id)) => {
            "The store is not healthy. Bring back each backend that could not be checked, or replace \
             it with `stripecast reshape --add NEW --drain ID`."
                .into()
        }
        (false, true) => "The store needs `stripecast repair`.".into(),
        (false, false) => format!(
            "The store is not healthy: {} could not be put right.",
            pieces(report.unsettled)
        ),
    });
    lines.join("\n")
}

impl Reshape {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let Self { k, t, r, m, layout, add, drain, dry_run, remote } = self;
        let (api, request) = (
            remote.operator().await?,
            maintenance::Reshape { k, t, r, m, layout, add, drain, dry_run },
        );
        let mut bar = Bar::new("reshape");
        let outcome = api.reshape(&request, move |progress| bar.show(progress)).await?;
        output::report(json, &outcome, |outcome| {
            let rows = outcome.backends.iter().map(|need| {
                [
                    need.id.to_string(),
                    need.role.clone(),
                    size(need.stored_bytes),
                    size(need.final_bytes),
                    size(need.needed_bytes),
                ]
            });
            let moved = size(outcome.bytes_to_move);
            let last = match (dry_run, outcome.unsettled) {
                (true, _) => format!("This would copy {moved}. Nothing was changed."),
                (_, 0) => format!("Copied {moved}. Every piece is in its place."),
                (_, left) => format!(
                    "{} could not be moved yet, and the origin goes on trying. See `stripecast status`.",
                    count(left, "piece", "pieces")
                ),
            };
            format!(
                "{}\n\n{}\n{last}",
                shape(outcome.layout),
                table(["BACKEND", "ROLE", "BEFORE", "AFTER", "NEEDS FREE"], rows)
            )
        });
        Ok(verdict(outcome.unsettled == 0))
    }
}

fn shape(layout: Layout) -> String {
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
