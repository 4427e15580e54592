//! The result of a run as text for a terminal.

use std::fmt;

use crate::load::measurements::{BackendReads, Latency, Problem};
use crate::load::mode::Mode;
use crate::load::outcome::Outcome;
use crate::load::units;

impl Outcome {
    /// What was run, such as "200 viewers for 120 s".
    pub fn headline(&self) -> String {
        let (viewers, batch) = (self.viewers as u64, self.batch.unwrap_or(1));
        let connections = plural(viewers, "connection", "connections");
        let pace = self
            .rate
            .map_or("flat out".into(), |rate| format!("{} a second", units::figures(rate)));
        let load = match self.mode {
            Mode::Viewers => plural(viewers, "viewer", "viewers"),
            Mode::Windows => format!("Windows of {batch}, {pace},"),
            Mode::Scattered => format!("Scattered sets of {batch}, {pace},"),
            Mode::Flat => format!("{connections}, {pace},"),
        };
        format!("{load} for {} s", units::figures(self.seconds))
    }

    /// What went wrong, such as "0 errors, 0 wrong bodies, 1 stall".
    pub fn failure_summary(&self) -> String {
        let mut failure_summary = vec![
            plural(self.counts.errors, "error", "errors"),
            plural(self.counts.wrong_bodies, "wrong body", "wrong bodies"),
        ];
        failure_summary.extend(
            (self.mode == Mode::Viewers).then(|| plural(self.counts.stalls, "stall", "stalls")),
        );
        failure_summary.join(", ")
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use units::{bytes, count, figures};
        writeln!(f, "{} on {} (seed {})\n", self.headline(), self.url, self.seed)?;
        let mut row = |name: &str, value: String| writeln!(f, "{name:<14}{value}");
        let counts = self.counts;
        row(
            "requests",
            format!("{} ({}/s)", count(counts.requests), figures(self.requests_per_second)),
        )?;
        row(
            "throughput",
            format!("{}/s ({} in all)", bytes(self.bytes_per_second), bytes(counts.bytes as f64)),
        )?;
        for (name, latency) in [("latency", self.latency_ms), ("start-up", self.startup_ms)] {
            latency.map_or(Ok(()), |latency| row(name, latency.to_string()))?;
        }
        row("errors", count(counts.errors))?;
        row(
            "wrong bodies",
            format!(
                "{} ({} checked and right)",
                count(counts.wrong_bodies),
                count(self.checked_bodies)
            ),
        )?;
        if self.mode == Mode::Viewers {
            row(
                "stalls",
                format!("{} ({} s in all)", count(counts.stalls), figures(self.stalled_seconds)),
            )?;
        }

        if !self.backends.is_empty() {
            writeln!(f, "\nbackend  role          reads  faults")?;
        }
        for BackendReads { id, role, reads, .. } in &self.backends {
            let mut modes = Vec::new();
            for fault in self.faults.iter().filter(|fault| fault.backend == *id) {
                modes.extend(Some(fault.mode()).filter(|mode| !modes.contains(mode)));
            }
            let line = format!("{id:>7}  {role:<8} {:>10}  {}", count(*reads), modes.join(", "));
            writeln!(f, "{}", line.trim_end())?;
        }
        writeln!(f)?;
        for Problem { cause, count: times, url, detail } in &self.problems {
            writeln!(f, "{} × {cause}\n    first at {url}", count(*times))?;
            detail.iter().try_for_each(|detail| writeln!(f, "    {detail}"))?;
        }
        self.notes.iter().try_for_each(|note| writeln!(f, "note: {note}"))?;
        self.failures.iter().try_for_each(|failure| writeln!(f, "FAILED: {failure}"))?;
        if self.passed {
            writeln!(f, "PASSED")?;
        }
        Ok(())
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [p50, p99, p999, max] = [self.p50, self.p99, self.p999, self.max].map(units::millis);
        write!(f, "p50 {p50}, p99 {p99}, p99.9 {p999}, max {max}")
    }
}

fn plural(count: u64, one: &str, many: &str) -> String {
    format!("{} {}", units::count(count), if count == 1 { one } else { many })
}
