//! How fast a backend has been, and so when a read counts as late.

use std::time::Duration;

/// Below this, lateness is the scheduler's noise and no viewer could feel it.
const MIN_LATE_AFTER: f64 = 0.05;
const INITIAL_LATE_AFTER_SECONDS: f64 = 0.08;

/// Seconds per byte: never expect more than 200 MB/s, and 20 MB/s until something is measured.
const MIN_SECONDS_PER_BYTE: f64 = 5e-9;
const INITIAL_SECONDS_PER_BYTE: f64 = 50e-9;

/// A read is well behind when its bytes take this many times the usual.
const LATENESS_FACTOR: f64 = 4.0;

/// Fewer bytes than this say nothing about a rate.
const MIN_RATE_SAMPLE_BYTES: usize = 32 << 10;

/// Running estimates of a backend's speed, weighted as TCP weighs round trips (RFC 6298).
#[derive(Clone, Copy, Debug, Default)]
pub struct SpeedEstimate {
    /// Mean and mean deviation of the seconds to the first byte.
    latency: Option<(f64, f64)>,
    seconds_per_byte: Option<f64>,
}

impl SpeedEstimate {
    /// No read is late sooner than this, so until then nobody need ask.
    pub const MIN_LATE_AFTER: Duration = Duration::from_millis((MIN_LATE_AFTER * 1e3) as u64);

    pub fn record_latency(&mut self, wait: Duration) {
        let wait = wait.as_secs_f64();
        let (mean, deviation) = self.latency.unwrap_or((wait, wait / 2.0));
        let error = wait - mean;
        self.latency = Some((mean + error / 8.0, deviation + (error.abs() - deviation) / 4.0));
    }

    /// Records the bytes that followed a read's first chunk, and how long they took.
    pub fn record_transfer(&mut self, bytes: usize, took: Duration) {
        if bytes >= MIN_RATE_SAMPLE_BYTES {
            let sample = took.as_secs_f64() / bytes as f64;
            let mean = self.seconds_per_byte.unwrap_or(sample);
            self.seconds_per_byte = Some(mean + (sample - mean) / 8.0);
        }
    }

    pub fn latency(&self) -> Option<Duration> {
        self.latency.map(|(mean, _)| Duration::from_secs_f64(mean))
    }

    /// How long a read that has `received` bytes may have taken without being late.
    pub fn expected_time(&self, received: usize) -> Duration {
        let patience = |(mean, deviation): (f64, f64)| 2.0 * mean + LATENESS_FACTOR * deviation;
        let patience =
            self.latency.map_or(INITIAL_LATE_AFTER_SECONDS, patience).max(MIN_LATE_AFTER);
        let seconds_per_byte =
            self.seconds_per_byte.unwrap_or(INITIAL_SECONDS_PER_BYTE).max(MIN_SECONDS_PER_BYTE);
        Duration::from_secs_f64(patience + LATENESS_FACTOR * seconds_per_byte * received as f64)
    }
}

#[test]
fn the_allowance_follows_what_was_measured() {
    let after = |latency_ms| {
        let mut speed = SpeedEstimate::default();
        (0..50).for_each(|_| speed.record_latency(Duration::from_millis(latency_ms)));
        speed.expected_time(0).as_millis()
    };
    assert_eq!(SpeedEstimate::default().expected_time(0).as_millis(), 80);
    assert_eq!(after(1), 50);
    assert_eq!(after(300), 600);

    let mut speed = SpeedEstimate::default();
    speed.record_transfer(1_000_000, Duration::from_millis(100));
    assert_eq!((speed.expected_time(500_000).as_secs_f64() * 1e3).round(), 280.0);
}
