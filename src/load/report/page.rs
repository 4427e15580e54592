//! The HTML report.

use super::markup::{Escaped, push_line, verdict_class};
use super::plots;
use crate::backend::Fault;
use crate::load::measurements::Latency;
use crate::load::mode::Mode;
use crate::load::outcome::Outcome;
use crate::load::units::{bytes, count, figures, millis};

/// The page's style sheet. Its colours are defined in the style sheet of the embedded plots.
const STYLE: &str = include_str!("page.css");

/// The whole HTML page.
pub fn page(outcome: &Outcome) -> String {
    let headline = Escaped(outcome.headline());
    let url = Escaped(&outcome.url);
    let verdict = outcome.verdict();
    let class = verdict_class(outcome.passed);

    let mut page = format!(
        "<!doctype html>\n<html lang='en'>\n<meta charset='utf-8'>\n\
         <meta name='viewport' content='width=device-width, initial-scale=1'>\n\
         <meta http-equiv='Content-Security-Policy' \
         content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>{verdict}: {headline}</title>\n<style>\n{STYLE}</style>\n\
         <header><h1>{headline}</h1><strong class='{class}'>{verdict}</strong></header>\n\
         <p class='quiet'>{url}</p>\n"
    );
    for failure in &outcome.failures {
        push_line!(page, "<p class='bad'>{}</p>", Escaped(failure));
    }
    for warning in &outcome.warnings {
        push_line!(page, "<p class='bad'>Warning: {}.</p>", Escaped(warning));
    }
    for note in &outcome.notes {
        push_line!(page, "<p>Note: {}.</p>", Escaped(note));
    }

    write_tiles(&mut page, outcome);
    push_line!(page, "<figure>\n{}</figure>", plots::embedded(outcome));
    write_problems(&mut page, outcome);
    write_latencies(&mut page, outcome);
    write_backends(&mut page, outcome);
    write_faults(&mut page, outcome);

    let version = env!("CARGO_PKG_VERSION");
    push_line!(page, "<footer>stripecast {version}, seed {}</footer>\n</html>", outcome.seed);
    page
}

/// Writes the row of main figures at the top of the page.
fn write_tiles(page: &mut String, outcome: &Outcome) {
    let counts = outcome.counts;
    push_line!(page, "<dl>");

    let rate = figures(outcome.requests_per_second) + " a second";
    write_tile(page, "Requests", "", &count(counts.requests), &rate);

    let throughput = bytes(outcome.bytes_per_second) + "/s";
    let total_bytes = bytes(counts.bytes as f64) + " in all";
    write_tile(page, "Throughput", "", &throughput, &total_bytes);

    if let Some(latency) = outcome.latency_ms {
        let slowest = format!("max {}", millis(latency.max));
        write_tile(page, "p99 latency", "", &millis(latency.p99), &slowest);
    }

    if let (Some(behind), Some(from)) = (outcome.behind_ms, outcome.behind_from) {
        write_tile(page, "Behind live", "", &millis(behind.p50), from.phrase());
    }

    let error_percent = 100.0 * counts.errors as f64 / counts.requests.max(1) as f64;
    write_failure_tile(page, "Errors", counts.errors, &(figures(error_percent) + "% of all"));

    let checked = count(outcome.checked_bodies) + " right";
    write_failure_tile(page, "Wrong bodies", counts.wrong_bodies, &checked);

    if outcome.mode == Mode::Viewers {
        let stalled = figures(outcome.stalled_seconds) + " s in all";
        write_failure_tile(page, "Stalls", counts.stalls, &stalled);
    }
    if let Some(reads) = outcome.backend_reads {
        let summary = outcome.backend_read_summary(reads);
        write_tile(page, "Backend reads", "", &count(reads.total), &summary);
    }
    push_line!(page, "</dl>");
}

/// Writes a count of failures, which is green if it is zero and red otherwise.
fn write_failure_tile(page: &mut String, name: &str, failures: u64, remark: &str) {
    write_tile(page, name, verdict_class(failures == 0), &count(failures), remark);
}

fn write_tile(page: &mut String, name: &str, class: &str, value: &str, remark: &str) {
    push_line!(
        page,
        "<div><dt>{name}</dt><dd><b class='{class}'>{value}</b><small>{remark}</small></dd></div>"
    );
}

fn write_problems(page: &mut String, outcome: &Outcome) {
    let mut rows = Vec::new();
    for problem in &outcome.problems {
        let detail = Escaped(problem.detail.as_deref().unwrap_or_default());
        let first_url = format!("{}<small>{detail}</small>", Escaped(&problem.url));
        rows.push([count(problem.count), Escaped(&problem.cause).to_string(), first_url]);
    }
    write_table(page, "Errors and wrong bodies", ["count", "cause", "first at"], &rows);
}

fn write_latencies(page: &mut String, outcome: &Outcome) {
    let mut rows = Vec::new();
    let times = [
        ("request", outcome.latency_ms),
        ("start-up", outcome.startup_ms),
        ("behind live", outcome.behind_ms),
    ];
    for (name, latency) in times {
        if let Some(Latency { p50, p99, p999, max }) = latency {
            rows.push([name.into(), millis(p50), millis(p99), millis(p999), millis(max)]);
        }
    }
    write_table(page, "Latency", ["of", "p50", "p99", "p99.9", "max"], &rows);
}

fn write_backends(page: &mut String, outcome: &Outcome) {
    let all_reads: f64 = outcome.backends.iter().map(|backend| backend.reads as f64).sum();
    let mut rows = Vec::new();
    for backend in &outcome.backends {
        let role = Escaped(&backend.role).to_string();
        let share = figures(100.0 * backend.reads as f64 / all_reads.max(1.0)) + "%";
        let failed = count(backend.failed_reads);
        rows.push([backend.id.to_string(), role, count(backend.reads), share, failed]);
    }
    write_table(page, "Backends", ["backend", "role", "reads", "share", "failed"], &rows);
}

fn write_faults(page: &mut String, outcome: &Outcome) {
    let mut rows = Vec::new();
    for injected in &outcome.faults {
        let mode = injected.mode();
        rows.push([
            format!("{:.1} s", injected.from),
            format!("{:.1} s", injected.until),
            injected.backend.to_string(),
            format!("<b class='{mode}'>{mode}</b> {}", fault_parameters(injected.fault)),
        ]);
    }
    write_table(page, "Faults", ["from", "until", "backend", "fault"], &rows);
}

/// Writes a table, unless it has no rows. The cells are HTML, so the caller must escape them.
fn write_table<const N: usize>(
    page: &mut String,
    title: &str,
    headings: [&str; N],
    rows: &[[String; N]],
) {
    if rows.is_empty() {
        return;
    }

    push_line!(page, "<h2>{title}</h2>\n<table>\n<tr><th>{}", headings.join("<th>"));
    for cells in rows {
        push_line!(page, "<tr><td>{}", cells.join("<td>"));
    }
    push_line!(page, "</table>");
}

/// How severe a fault is, such as "by 200 ms" for a slow one. Empty if it has no parameters.
fn fault_parameters(fault: Fault) -> String {
    match fault {
        Fault::Slow { latency_ms, bytes_per_second } => {
            let delay = latency_ms.map(|ms| format!("by {}", millis(ms as f64)));
            let cap = bytes_per_second.map(|rate| format!("to {}/s", bytes(rate as f64)));
            let parts: Vec<String> = delay.into_iter().chain(cap).collect();
            parts.join(", ")
        }
        Fault::Flaky { error_rate } => format!("in {}% of calls", figures(100.0 * error_rate)),
        _ => String::new(),
    }
}
