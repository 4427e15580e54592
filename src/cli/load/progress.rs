//! The progress of a load test, on standard error.

use std::io::{self, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::load::{Counts, units};

/// How often a line of progress is written when standard error is not a terminal.
const LOG_INTERVAL: Duration = Duration::from_secs(5);

/// Shows a progress bar on a terminal. Elsewhere it writes a line every [`LOG_INTERVAL`].
pub struct ProgressDisplay {
    bar: ProgressBar,
    /// The planned length of the run.
    duration: Duration,
    /// The time into the run at which the next line is due.
    next_line: Duration,
}

impl ProgressDisplay {
    pub fn new(duration: Duration) -> Self {
        let style =
            ProgressStyle::with_template("{bar:16} {wide_msg}").expect("the template is valid");
        let bar = ProgressBar::new(duration.as_millis() as u64).with_style(style);
        Self { bar, duration, next_line: LOG_INTERVAL }
    }

    /// Removes the bar from the terminal.
    pub fn clear(self) {
        self.bar.finish_and_clear();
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
            // `eprintln!` would panic on a closed pipe, and end the run with its faults still on.
            let _ = writeln!(io::stderr(), "{line}");
        }
    }
}
