//! The progress of a load test, on standard error.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::load::{Counts, units};

/// How often progress is written where there is no terminal.
const LOG_INTERVAL: Duration = Duration::from_secs(5);

/// A bar on a terminal, and a line now and then in a log.
pub struct ProgressDisplay {
    pub bar: ProgressBar,
    duration: Duration,
    next_line: Duration,
}

impl ProgressDisplay {
    pub fn new(duration: Duration) -> Self {
        let style =
            ProgressStyle::with_template("{bar:16} {wide_msg}").expect("the template is valid");
        let bar = ProgressBar::new(duration.as_millis() as u64).with_style(style);
        Self { bar, duration, next_line: LOG_INTERVAL }
    }

    pub fn show(&mut self, elapsed: Duration, counts: &Counts) {
        let Counts { requests, bytes, errors, wrong_bodies, stalls } = *counts;
        let line = format!(
            "{}/{} s: {} requests, {}/s, {errors} errors, {wrong_bodies} wrong, {stalls} stalls",
            elapsed.as_secs(),
            self.duration.as_secs(),
            units::count(requests),
            units::bytes(bytes as f64 / elapsed.as_secs_f64()),
        );
        if !self.bar.is_hidden() {
            self.bar.set_position(elapsed.as_millis() as u64);
            self.bar.set_message(line);
        } else if elapsed >= self.next_line {
            self.next_line += LOG_INTERVAL;
            // A closed pipe must not end the run with its faults still on.
            let _ = writeln!(io::stderr(), "{line}");
        }
    }
}
