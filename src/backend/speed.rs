//! Estimates a backend's speed, and from that how long a read may take before it is late.

use std::time::Duration;

/// No read is late before this. Shorter delays are scheduling noise, and no viewer notices them.
const MIN_LATE_AFTER_SECONDS: f64 = 0.05;

/// How long the first byte may take before any latency has been measured.
const INITIAL_LATE_AFTER_SECONDS: f64 = 0.08;

/// No backend is expected to be faster than this, which is 200 MB/s.
const MIN_SECONDS_PER_BYTE: f64 = 5e-9;

/// The speed that is assumed before any has been measured, which is 20 MB/s.
const INITIAL_SECONDS_PER_BYTE: f64 = 50e-9;

/// A read is allowed this many deviations of latency, and this many times the usual transfer time.
const LATENESS_FACTOR: f64 = 4.0;

/// The weight of a new sample in a running mean (alpha in RFC 6298).
const MEAN_GAIN: f64 = 1.0 / 8.0;

/// The weight of a new sample in the running deviation (beta in RFC 6298).
const DEVIATION_GAIN: f64 = 1.0 / 4.0;

/// Smaller transfers are too short to measure a rate from.
const MIN_RATE_SAMPLE_BYTES: usize = 32 << 10;

/// Running estimates of a backend's speed, weighted as TCP weights round trips (RFC 6298).
#[derive(Clone, Copy, Debug, Default)]
pub struct SpeedEstimate {
    latency: Option<Latency>,
    seconds_per_byte: Option<f64>,
}

/// The time to a read's first byte, in seconds.
#[derive(Clone, Copy, Debug)]
struct Latency {
    mean: f64,
    /// The mean distance of a sample from `mean`.
    deviation: f64,
}

impl SpeedEstimate {
    /// No read is late sooner than this, so callers need not check before then.
    pub const MIN_LATE_AFTER: Duration =
        Duration::from_millis((MIN_LATE_AFTER_SECONDS * 1e3) as u64);

    /// Records how long a read waited for its first byte.
    pub fn record_latency(&mut self, wait: Duration) {
        let sample = wait.as_secs_f64();
        let latency = self.latency.get_or_insert(Latency { mean: sample, deviation: sample / 2.0 });

        let error = sample - latency.mean;
        latency.mean += error * MEAN_GAIN;
        latency.deviation += (error.abs() - latency.deviation) * DEVIATION_GAIN;
    }

    /// Records the bytes that followed a read's first chunk, and how long they took.
    pub fn record_transfer(&mut self, bytes: usize, took: Duration) {
        if bytes >= MIN_RATE_SAMPLE_BYTES {
            let sample = took.as_secs_f64() / bytes as f64;
            let mean = self.seconds_per_byte.unwrap_or(sample);
            self.seconds_per_byte = Some(mean + (sample - mean) * MEAN_GAIN);
        }
    }

    /// The mean time to the first byte, if any read has been measured.
    pub fn latency(&self) -> Option<Duration> {
        self.latency.map(|latency| Duration::from_secs_f64(latency.mean))
    }

    /// How long a read may take to receive `received` bytes before it is late.
    pub fn expected_time(&self, received: usize) -> Duration {
        let first_byte = match self.latency {
            Some(latency) => 2.0 * latency.mean + LATENESS_FACTOR * latency.deviation,
            None => INITIAL_LATE_AFTER_SECONDS,
        };
        let first_byte = first_byte.max(MIN_LATE_AFTER_SECONDS);

        let seconds_per_byte = self.seconds_per_byte.unwrap_or(INITIAL_SECONDS_PER_BYTE);
        let transfer =
            LATENESS_FACTOR * seconds_per_byte.max(MIN_SECONDS_PER_BYTE) * received as f64;

        Duration::from_secs_f64(first_byte + transfer)
    }
}

#[test]
fn the_allowance_follows_what_was_measured() {
    let after = |latency_ms| {
        let mut speed = SpeedEstimate::default();
        for _ in 0..50 {
            speed.record_latency(Duration::from_millis(latency_ms));
        }
        speed.expected_time(0).as_millis()
    };
    assert_eq!(SpeedEstimate::default().expected_time(0).as_millis(), 80);
    assert_eq!(after(1), 50);
    assert_eq!(after(300), 600);

    let mut speed = SpeedEstimate::default();
    speed.record_transfer(1_000_000, Duration::from_millis(100));
    assert_eq!((speed.expected_time(500_000).as_secs_f64() * 1e3).round(), 280.0);
}
