//! The result of a run as text for a terminal.

use std::fmt;

use crate::load::measurements::{BackendReads, Latency, Problem};
use crate::load::mode::Mode;
use crate::load::outcome::Outcome;
use crate::load::read_totals::ReadTotals;
use crate::load::units::{bytes, count, figures, millis};

impl Outcome {
    /// What was run, such as "200 viewers for 120 s".
    pub fn headline(&self) -> String {
        let viewers = self.viewers as u64;
        let batch = self.batch.unwrap_or(1);
        let pace = match self.rate {
            Some(rate) => format!("{} a second", figures(rate)),
            None => "flat out".into(),
        };

        let load = match self.mode {
            Mode::Viewers => plural(viewers, "viewer", "viewers"),
            Mode::Windows => format!("Windows of {batch}, {pace},"),
            Mode::Scattered => format!("Scattered sets of {batch}, {pace},"),
            Mode::Flat => format!("{}, {pace},", plural(viewers, "connection", "connections")),
        };
        format!("{load} for {} s", figures(self.seconds))
    }

    /// "Passed" or "Failed".
    pub fn verdict(&self) -> &'static str {
        if self.passed { "Passed" } else { "Failed" }
    }

    /// What went wrong, such as "0 errors, 0 wrong bodies, 1 stall".
    pub fn failure_summary(&self) -> String {
        let mut parts = vec![
            plural(self.counts.errors, "error", "errors"),
            plural(self.counts.wrong_bodies, "wrong body", "wrong bodies"),
        ];
        if self.mode == Mode::Viewers {
            parts.push(plural(self.counts.stalls, "stall", "stalls"));
        }
        parts.join(", ")
    }

    /// What became of the backends' reads, such as "12 failed, 30 met an injected fault".
    pub fn backend_read_summary(&self, reads: ReadTotals) -> String {
        let failed = count(reads.failed);
        if self.faults.is_empty() {
            format!("{failed} failed")
        } else {
            format!("{failed} failed, {} met an injected fault", count(reads.met_fault))
        }
    }

    /// Writes a line for each of the run's main figures.
    fn write_figures(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut row = |name: &str, value: String| writeln!(f, "{name:<14}{value}");
        let counts = self.counts;

        let rate = figures(self.requests_per_second);
        row("requests", format!("{} ({rate}/s)", count(counts.requests)))?;

        let total_bytes = bytes(counts.bytes as f64);
        row("throughput", format!("{}/s ({total_bytes} in all)", bytes(self.bytes_per_second)))?;

        if let Some(latency) = self.latency_ms {
            row("latency", latency.to_string())?;
        }
        if let Some(startup) = self.startup_ms {
            row("start-up", startup.to_string())?;
        }
        if let (Some(behind), Some(from)) = (self.behind_ms, self.behind_from) {
            row("behind live", format!("{behind} ({})", from.phrase()))?;
        }
        if self.blocking_reloads > 0 {
            row("held reloads", format!("{} (not in the latency)", count(self.blocking_reloads)))?;
        }
        row("errors", count(counts.errors))?;

        let checked = count(self.checked_bodies);
        row(
            "wrong bodies",
            format!("{} ({checked} checked and right)", count(counts.wrong_bodies)),
        )?;

        if self.mode == Mode::Viewers {
            let stalled = figures(self.stalled_seconds);
            row("stalls", format!("{} ({stalled} s in all)", count(counts.stalls)))?;
        }
        if let Some(reads) = self.backend_reads {
            let summary = self.backend_read_summary(reads);
            row("backend reads", format!("{} ({summary})", count(reads.total)))?;
        }
        Ok(())
    }

    /// Writes a table of each backend's reads, and the modes of the faults that it had.
    fn write_backends(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "\nbackend  role          reads   failed  faults")?;
        for BackendReads { id, role, reads, failed_reads, .. } in &self.backends {
            let mut modes = Vec::new();
            for fault in &self.faults {
                if fault.backend == *id && !modes.contains(&fault.mode()) {
                    modes.push(fault.mode());
                }
            }

            let reads = count(*reads);
            let failed = count(*failed_reads);
            let line = format!("{id:>7}  {role:<8} {reads:>10} {failed:>8}  {}", modes.join(", "));
            writeln!(f, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} on {} (seed {})\n", self.headline(), self.url, self.seed)?;
        self.write_figures(f)?;
        if !self.backends.is_empty() {
            self.write_backends(f)?;
        }
        writeln!(f)?;

        for Problem { cause, count: times, url, detail } in &self.problems {
            writeln!(f, "{} × {cause}\n    first at {url}", count(*times))?;
            if let Some(detail) = detail {
                writeln!(f, "    {detail}")?;
            }
        }
        for note in &self.notes {
            writeln!(f, "note: {note}")?;
        }
        for warning in &self.warnings {
            writeln!(f, "warning: {warning}")?;
        }
        for failure in &self.failures {
            writeln!(f, "FAILED: {failure}")?;
        }
        if self.passed {
            writeln!(f, "PASSED")?;
        }
        Ok(())
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [p50, p99, p999, max] = [self.p50, self.p99, self.p999, self.max].map(millis);
        write!(f, "p50 {p50}, p99 {p99}, p99.9 {p999}, max {max}")
    }
}

/// A number and its noun, such as "1 stall" or "2 stalls".
fn plural(number: u64, one: &str, many: &str) -> String {
    let noun = if number == 1 { one } else { many };
    format!("{} {noun}", count(number))
}
