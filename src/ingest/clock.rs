//! Where ingest gets the time.

use std::time::{Duration, SystemTime};

use tokio::time::Instant;

/// The time since 1970 at which a simulated clock starts.
const SIMULATED_EPOCH: Duration = Duration::from_secs(1_700_000_000);

/// The clock that stamps uploads and expires files. The default is the system's.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    /// For a simulated clock, the moment at which it showed [`SIMULATED_EPOCH`].
    simulation_start: Option<Instant>,
}

impl Clock {
    /// A clock that follows tokio's, which a test can pause, and shows a fixed date at `start`.
    /// Clocks with the same `start` agree, so time goes on across the restart of an origin.
    #[cfg(test)]
    pub fn simulated(start: Instant) -> Self {
        Self { simulation_start: Some(start) }
    }

    pub fn now(&self) -> SystemTime {
        match self.simulation_start {
            Some(start) => SystemTime::UNIX_EPOCH + SIMULATED_EPOCH + start.elapsed(),
            None => SystemTime::now(),
        }
    }
}
