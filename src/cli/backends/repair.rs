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
