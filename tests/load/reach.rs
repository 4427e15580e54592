//! Whether a run's requests reach the backends and meet its faults, and what it says when they do not.

use serde_json::json;
use tempfile::TempDir;

use crate::common::{DEMO, Origin, text};
use crate::{column, demo, load, number, words};

const README: &str = include_str!("../../README.md");

#[test]
fn the_readmes_command_reaches_failing_backends_through_the_default_cache() {
    let line = README.lines().find_map(|line| line.strip_prefix("stripecast load ")).unwrap();
    let flags = line.split('#').next().unwrap();
    let origin = Origin::start(&[DEMO]);

    let run = load(&origin, &format!("{flags} --viewers 5 --duration 3 --ramp 3 --seed 1"));

    assert_eq!(run["failures"], json!([]));
    assert_eq!(run["warnings"], json!([]));
    let reads = &run["backend_reads"];
    let completed: u64 = column(&run["backends"], "reads").iter().map(number).sum();
    assert_eq!(number(&reads["total"]), completed + number(&reads["failed"]));
    assert!(number(&reads["met_fault"]) > 0, "{reads}");
}

#[test]
fn a_cache_that_hides_the_faults_is_named_with_the_remedy() {
    let origin = Origin::start(&[DEMO]);
    let folder = TempDir::new().unwrap();
    let report = folder.path().join("load.html");
    let flags = "--mode flat --connections 2 --rate 400 --duration 2 --fault 0:down";

    let output = origin.try_run(&words(&format!("load {flags} --report {}", report.display())));

    let printed = text(&output.stdout);
    assert!(printed.contains("\nbackend reads "), "{printed}");
    assert!(printed.contains("warning: the cache answered most requests"), "{printed}");
    assert!(printed.contains("add --empty-cache"), "{printed}");
    let page = std::fs::read_to_string(report).unwrap();
    assert!(page.contains("Backend reads") && page.contains("Warning: the cache answered"));
}

#[test]
fn failed_reads_are_counted_on_the_backend_that_had_the_fault() {
    let run = load(&demo(), "--mode windows --rate 20 --duration 1 --fault 1:corrupt");

    let failed = number(&run["backends"][1]["failed_reads"]);
    assert!(failed > 0, "{run}");
    assert_eq!(run["backend_reads"]["met_fault"], failed);
    assert_eq!(run["warnings"], json!([]));
}

#[test]
fn a_fault_that_no_read_meets_gets_a_warning() {
    let run = load(&demo(), "--mode windows --rate 1 --duration 1 --fault 4:down@0.8");

    assert_eq!(run["backend_reads"]["met_fault"], 0);
    assert!(run["warnings"][0].to_string().contains("no read is known to have met"), "{run}");
}
