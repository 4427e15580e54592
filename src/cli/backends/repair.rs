//! `stripecast repair`: has a running origin check every copy, and reports what it found.

use std::process::ExitCode;

use crate::cli::output::{self, count, verdict};
use crate::cli::progress::Bar;
use crate::cli::remote::Remote;
use crate::maintenance::Report;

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

impl Repair {
    pub async fn run(self, json: bool) -> anyhow::Result<ExitCode> {
        let client = self.remote.authorized_client().await?;
        let mut bar = Bar::new("repair");
        let report = client.repair(self.check, |progress| bar.show(progress)).await?;
        drop(bar);

        output::report(json, &report, |report| describe(report, self.check));
        Ok(verdict(report.healthy))
    }
}

fn describe(report: &Report, check_only: bool) -> String {
    let mut lines = vec![format!(
        "Checked {}: {} missing, {} corrupt or unreadable; {} out of place.",
        copies(report.checked),
        report.missing,
        report.corrupt,
        pieces(report.misplaced)
    )];

    for id in &report.filled {
        lines.push(format!("Backend {id} was blank or had a damaged marker, and is in use again."));
    }
    if !check_only {
        lines.push(format!(
            "Wrote {}, and swept {}.",
            copies(report.written),
            copies(report.swept)
        ));
    }
    if !report.filled.is_empty() && report.written > report.missing + report.corrupt {
        lines.push("Some copies were written before the check could find them missing.".into());
    }
    if report.litter > 0 {
        let orphans = copies(report.litter);
        lines.push(format!(
            "{orphans} that the catalog does not name will be swept when the grace is over."
        ));
    }
    for (id, reason) in &report.unavailable {
        lines.push(format!("Backend {id} could not be checked: {reason}"));
    }
    for (id, reason) in &report.unreadable {
        lines.push(format!("Backend {id} cannot read {reason}"));
    }

    if report.lost > 0 {
        lines.push(format!(
            "No good copy can be had of {}. Bring back a backend that is out, or add the title again:",
            pieces(report.lost)
        ));
        for file in &report.unrecoverable {
            lines.push(format!("  {}: {}", file.title, file.path));
        }
    }

    lines.push(conclusion(report, check_only));
    lines.join("\n")
}

/// Says whether the store is healthy and, if it is not, what to do next.
fn conclusion(report: &Report, check_only: bool) -> String {
    // A blank backend cannot be checked either, but a repair fills it.
    let a_backend_is_out = report.unavailable.keys().any(|id| !report.blank.contains(id));

    if report.healthy {
        "The store is healthy.".into()
    } else if a_backend_is_out {
        "The store is not healthy. Bring back each backend that could not be checked, or replace \
         it with `stripecast reshape --add NEW --drain ID`."
            .into()
    } else if check_only {
        "The store needs `stripecast repair`.".into()
    } else if !report.unreadable.is_empty() {
        "The store is not healthy. Check the disk and the permissions of each backend that cannot \
         be read, or replace it with `stripecast reshape --add NEW --drain ID`."
            .into()
    } else {
        format!("The store is not healthy: {} could not be put right.", pieces(report.unsettled))
    }
}

fn copies(number: usize) -> String {
    count(number, "copy", "copies")
}

fn pieces(number: usize) -> String {
    count(number, "piece", "pieces")
}
