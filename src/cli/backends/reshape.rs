//! `stripecast reshape`: changes the layout or the backends of a running origin.

use std::process::ExitCode;

use super::status::describe_layout;
use crate::backend::Spec;
use crate::cli::output::{self, count, size, table, verdict};
use crate::cli::progress::Bar;
use crate::cli::remote::Remote;
use crate::ecbc::LayoutKind;
use crate::maintenance::{self, Reshaped};

/// Change the store's shape while it serves
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  stripecast reshape -k 4 -r 1 --dry-run           what it would take
  stripecast reshape --layout ring -m 8            spread the library over eight backends
  stripecast reshape --layout parity               keep parity in place of whole copies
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

    /// consecutive, ring, parity or batch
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
        let change = maintenance::Reshape { k, t, r, m, layout, add, drain, dry_run };

        let client = remote.authorized_client().await?;
        let mut bar = Bar::new("reshape");
        let outcome = client.reshape(&change, |progress| bar.show(progress)).await?;
        drop(bar);

        output::report(json, &outcome, |outcome| describe(outcome, dry_run));
        Ok(verdict(outcome.unsettled == 0))
    }
}

fn describe(outcome: &Reshaped, dry_run: bool) -> String {
    let rows = outcome.backends.iter().map(|backend| {
        [
            backend.id.to_string(),
            backend.role.clone(),
            size(backend.stored_bytes),
            size(backend.final_bytes),
            size(backend.needed_bytes),
        ]
    });
    let backends = table(["BACKEND", "ROLE", "BEFORE", "AFTER", "NEEDS FREE"], rows);

    let moved = size(outcome.bytes_to_move);
    // Parity is computed, so "copy" would be the wrong word for it.
    let is_parity = outcome.layout.kind() == LayoutKind::Parity;
    let (verb, past_verb) = if is_parity { ("write", "Wrote") } else { ("copy", "Copied") };
    let conclusion = if dry_run {
        format!("This would {verb} {moved}. Nothing was changed.")
    } else if outcome.unsettled == 0 {
        format!("{past_verb} {moved}. Every piece is in its place.")
    } else {
        format!(
            "{} could not be moved yet, and the origin goes on trying. See `stripecast status`.",
            count(outcome.unsettled, "piece", "pieces")
        )
    };

    format!("{}\n\n{backends}\n{conclusion}", describe_layout(outcome.layout))
}
