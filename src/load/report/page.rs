//! The HTML report.

use super::markup::{Escaped, push_line};
use super::plots;
use crate::backend::Fault;
use crate::load::mode::Mode;
use crate::load::outcome::Outcome;
use crate::load::units::{bytes, count, figures, millis};

/// The colours come from the style inside the plots.
const STYLE: &str = include_str!("page.css");

pub fn page(outcome: &Outcome) -> String {
    let (headline, url, seed) = (Escaped(outcome.headline()), Escaped(&outcome.url), outcome.seed);
    let (verdict, class) = if outcome.passed { ("Passed", "good") } else { ("Failed", "bad") };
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
    for note in &outcome.notes {
        push_line!(page, "<p>Note: {}.</p>", Escaped(note));
    }
    tiles(&mut page, outcome);
    push_line!(page, "<figure>\n{}</figure>", plots::plots(outcome));
    tables(&mut page, outcome);
    push_line!(
        page,
        "<footer>stripecast {}, seed {seed}</footer>\n</html>",
        env!("CARGO_PKG_VERSION")
    );
    page
}

fn tiles(page: &mut String, outcome: &Outcome) {
    push_line!(page, "<dl>");
    let mut tile = |name: &str, class: &str, value: String, remark: String| {
        push_line!(
            page,
            "<div><dt>{name}</dt><dd><b class='{class}'>{value}</b>\
             <small>{remark}</small></dd></div>"
        );
    };
    let counts = outcome.counts;
    tile(
        "Requests",
        "",
        count(counts.requests),
        figures(outcome.requests_per_second) + " a second",
    );
    tile(
        "Throughput",
        "",
        bytes(outcome.bytes_per_second) + "/s",
        bytes(counts.bytes as f64) + " in all",
    );
    if let Some(latency) = outcome.latency_ms {
        tile("p99 latency", "", millis(latency.p99), format!("max {}", millis(latency.max)));
    }
    let mut failure_summary = |name, number: u64, remark| {
        tile(name, if number == 0 { "good" } else { "bad" }, count(number), remark)
    };
    let fraction = 100.0 * counts.errors as f64 / counts.requests.max(1) as f64;
    failure_summary("Errors", counts.errors, figures(fraction) + "% of all");
    failure_summary("Wrong bodies", counts.wrong_bodies, count(outcome.checked_bodies) + " right");
    if outcome.mode == Mode::Viewers {
        failure_summary("Stalls", counts.stalls, figures(outcome.stalled_seconds) + " s in all");
    }
    push_line!(page, "</dl>");
}

fn tables(page: &mut String, outcome: &Outcome) {
    let problems = outcome.problems.iter().map(|problem| {
        let detail = Escaped(problem.detail.as_deref().unwrap_or_default());
        let first = format!("{}<small>{detail}</small>", Escaped(&problem.url));
        [count(problem.count), Escaped(&problem.cause).to_string(), first]
    });
    table(page, "Errors and wrong bodies", ["count", "cause", "first at"], problems);

    let times = [("request", outcome.latency_ms), ("start-up", outcome.startup_ms)];
    let times = times.into_iter().filter_map(|(name, latency)| {
        let [p50, p99, p999, max] = latency.map(|l| [l.p50, l.p99, l.p999, l.max].map(millis))?;
        Some([name.into(), p50, p99, p999, max])
    });
    table(page, "Latency", ["of", "p50", "p99", "p99.9", "max"], times);

    let all_reads: f64 = outcome.backends.iter().map(|backend| backend.reads as f64).sum();
    let backends = outcome.backends.iter().map(|backend| {
        let fraction = figures(100.0 * backend.reads as f64 / all_reads.max(1.0)) + "%";
        [backend.id.to_string(), Escaped(&backend.role).to_string(), count(backend.reads), fraction]
    });
    table(page, "Backends", ["backend", "role", "reads", "share"], backends);

    let faults = outcome.faults.iter().map(|injected| {
        let fault = format!(
            "<b class='{0}'>{0}</b> {1}",
            injected.mode(),
            fault_parameters(injected.fault)
        );
        [
            format!("{:.1} s", injected.from),
            format!("{:.1} s", injected.until),
            injected.backend.to_string(),
            fault,
        ]
    });
    table(page, "Faults", ["from", "until", "backend", "fault"], faults);
}

/// The cells are markup. A table with no rows is left out.
fn table<const N: usize>(
    page: &mut String,
    title: &str,
    head: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) {
    let rows: String = rows.map(|cells| format!("<tr><td>{}\n", cells.join("<td>"))).collect();
    if !rows.is_empty() {
        push_line!(
            page,
            "<h2>{title}</h2>\n<table>\n<tr><th>{}\n{rows}</table>",
            head.join("<th>")
        );
    }
}

fn fault_parameters(fault: Fault) -> String {
    match fault {
        Fault::Slow { latency_ms, bytes_per_second } => {
            let delay = latency_ms.map(|ms| format!("by {}", millis(ms as f64)));
            let cap = bytes_per_second.map(|rate| format!("to {}/s", bytes(rate as f64)));
            Vec::from_iter(delay.into_iter().chain(cap)).join(", ")
        }
        Fault::Flaky { error_rate } => format!("in {}% of calls", figures(100.0 * error_rate)),
        _ => String::new(),
    }
}
