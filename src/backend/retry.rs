//! Repeating a call that failed with a temporary error.

use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::interface::Error;

/// The longest pause before the first retry. It doubles with each further one.
const FIRST_PAUSE: Duration = Duration::from_millis(50);

/// The longest pause before any retry.
const MAX_PAUSE: Duration = Duration::from_secs(1);

/// The most retries of one call.
const MAX_RETRIES: u32 = 16;

/// A call is retried this many times even if its tries are so slow that they use up its period.
const MIN_RETRIES: u32 = 3;

/// The pauses between the tries of one call.
pub struct Backoff {
    /// For how long after the first failure the call is retried.
    period: Duration,
    first_failure: Option<Instant>,
    retries: u32,
}

impl Backoff {
    /// For reads, listings and deletes. The period is short, because a backend counts as failing
    /// only once a read has given up.
    pub fn short() -> Self {
        Self { period: Duration::from_secs(4), first_failure: None, retries: 0 }
    }

    /// For writes, whose failure can lose a whole upload.
    pub fn long() -> Self {
        Self { period: Duration::from_secs(10), ..Self::short() }
    }

    /// Waits until the next try is due. Returns `false` at once if there is to be none.
    pub async fn wait(&mut self) -> bool {
        let failing_for = self.first_failure.get_or_insert_with(Instant::now).elapsed();
        let longest = MAX_PAUSE.min(FIRST_PAUSE * (1 << self.retries));
        // The jitter keeps calls that failed together from being retried together.
        let pause = longest.mul_f64(0.5 + fastrand::f64() / 2.0);

        let is_out_of_time = self.retries >= MIN_RETRIES && failing_for + pause > self.period;
        if is_out_of_time || self.retries == MAX_RETRIES {
            return false;
        }
        self.retries += 1;
        sleep(pause).await;
        true
    }

    /// Repeats `call` while it fails with [`Error::Temporary`] and retries are left.
    pub async fn retry<T, F: Future<Output = Result<T, Error>>>(
        mut self,
        mut call: impl FnMut() -> F,
    ) -> Result<T, Error> {
        loop {
            let error = match call().await {
                Err(error @ Error::Temporary(_)) => error,
                result => return result,
            };
            if !self.wait().await {
                return Err(error);
            }
        }
    }
}
