//! A progress bar on standard error, if that is a terminal and the work takes a while.

use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use super::output::printable;
use crate::write::{Progress, ProgressMeter};

/// How often the bar is redrawn. Work that ends sooner shows no bar.
const INTERVAL: Duration = Duration::from_millis(200);

/// A bar that is cleared on drop.
pub struct Bar {
    bar: ProgressBar,
    label: String,
    /// The step that the bar shows. It starts again when the job goes on to another.
    step: String,
}

impl Bar {
    pub fn new(label: &str) -> Self {
        Self { bar: ProgressBar::no_length(), label: printable(label), step: String::new() }
    }

    pub fn show(&mut self, Progress { step, done, total }: Progress) {
        let template = if done < total {
            "{msg} {wide_bar} {percent}% of {total_bytes}, {eta} left"
        } else {
            "{msg} {spinner} {elapsed}"
        };
        self.bar.set_style(
            ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
        );
        if step != self.step {
            self.bar.reset();
            self.bar.set_message(format!("{}: {}", self.label, printable(&step)));
            self.step = step;
        }
        self.bar.update(|state| {
            state.set_len(total);
            state.set_pos(done);
        });
    }
}

impl Drop for Bar {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

/// Does `work`, showing what `meter` reads meanwhile.
pub async fn metered<T>(label: &str, meter: &ProgressMeter, work: impl Future<Output = T>) -> T {
    let mut bar = Bar::new(label);
    let mut work = std::pin::pin!(work);
    loop {
        match tokio::time::timeout(INTERVAL, &mut work).await {
            Ok(done) => return done,
            Err(_) => bar.show(meter.read()),
        }
    }
}
