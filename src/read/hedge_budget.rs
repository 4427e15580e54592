//! Limits the rate of hedges, which are extra reads started because another read is late.
//!
//! This file does no I/O, and takes the time as an argument.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// This many reads earn one token. A hedged read may go on to try every holder, so at r = 2 hedges
/// add at most 4% to the reads.
const READS_PER_HEDGE: f64 = 50.0;

/// This much time also earns one token, so that a lone viewer can hedge around a hung backend.
const TIME_PER_HEDGE: Duration = Duration::from_secs(1);

/// The capacity of the bucket. The tokens only have to last until a failing backend is marked down:
/// hedges that expose it are refunded, and leaving a backend that is down needs no token.
const MAX_TOKENS: f64 = 8.0;

/// A token bucket that reads and time both fill. Hedging the read of one piece takes one token.
pub struct HedgeBudget {
    /// Reads since the last refill. They are counted outside the lock, since most reads never
    /// hedge.
    reads: AtomicU64,
    bucket: Mutex<Bucket>,
}

/// The tokens on hand, and when they were last topped up.
struct Bucket {
    tokens: f64,
    refilled_at: Instant,
}

impl HedgeBudget {
    pub fn new(now: Instant) -> Self {
        let bucket = Bucket { tokens: MAX_TOKENS, refilled_at: now };
        Self { reads: AtomicU64::new(0), bucket: Mutex::new(bucket) }
    }

    pub fn record_read(&self) {
        self.reads.fetch_add(1, Relaxed);
    }

    /// Takes a token, and returns whether there was one.
    pub fn try_spend(&self, now: Instant) -> bool {
        let mut bucket = self.bucket.lock();

        let from_reads = self.reads.swap(0, Relaxed) as f64 / READS_PER_HEDGE;
        let from_time = now.duration_since(bucket.refilled_at).div_duration_f64(TIME_PER_HEDGE);
        let earned = from_reads + from_time;
        bucket.tokens = (bucket.tokens + earned).min(MAX_TOKENS);
        bucket.refilled_at = now;

        if bucket.tokens < 1.0 {
            return false;
        }
        bucket.tokens -= 1.0;
        true
    }

    /// Gives back a token that was not used, or whose hedge exposed a failing backend.
    pub fn refund(&self) {
        self.bucket.lock().tokens += 1.0;
    }
}

#[test]
fn when_every_read_is_late_one_in_fifty_is_hedged() {
    let now = Instant::now();
    let budget = HedgeBudget::new(now);
    let hedges = (0..10_000).filter(|_| {
        budget.record_read();
        budget.try_spend(now)
    });
    assert!((200..=208).contains(&hedges.count()));
    assert!(budget.try_spend(now + TIME_PER_HEDGE));
}
