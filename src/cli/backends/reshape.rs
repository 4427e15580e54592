//! `stripecast reshape`: changes the layout or the backends of a running origin.

use std::process::ExitCode;

use super::status::describe_layout;
use crate::backend::Spec;
use crate::cli::output::{self, count, size, table, verdict};
use crate::cli::progress::Bar;
use crate::cli::remote::Remote;
use crate::ecbc::LayoutKind;
use crate::maintenance;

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
                describe_layout(outcome.layout),
                table(["BACKEND", "ROLE", "BEFORE", "AFTER", "NEEDS FREE"], rows)
            )
        });
        Ok(verdict(outcome.unsettled == 0))
    }
}
