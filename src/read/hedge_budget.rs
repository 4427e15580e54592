//! How many hedges the origin can afford. No I/O, and time is an argument.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

/// Reads that earn one hedge. A hedged read may go on to try every holder, so at r = 2 this adds
/// at most 4%.
const READS_PER_HEDGE: f64 = 50.0;

/// Time that earns one too, so that a lone viewer is never left waiting on a hung backend.
const TIME_PER_HEDGE: Duration = Duration::from_secs(1);

/// The most that can be saved up. It need only last until a failing backend is taken out, since
/// hedges that win are refunded and leaving a backend that is out costs nothing.
const MAX_TOKENS: f64 = 8.0;

/// A token bucket, filled by reads and by time.
pub struct HedgeBudget {
    reads: AtomicU64,
    tokens: Mutex<(f64, Instant)>,
}

impl HedgeBudget {
    pub fn new(now: Instant) -> Self {
        Self { reads: AtomicU64::new(0), tokens: Mutex::new((MAX_TOKENS, now)) }
    }

    pub fn record_read(&self) {
        self.reads.fetch_add(1, Relaxed);
    }

    /// Takes a token if there is one.
    pub fn try_spend(&self, now: Instant) -> bool {
        let (tokens, since) = &mut *self.tokens.lock();
        let waited = now.duration_since(std::mem::replace(since, now));
        let earned = self.reads.swap(0, Relaxed) as f64 / READS_PER_HEDGE
            + waited.div_duration_f64(TIME_PER_HEDGE);
        *tokens = (*tokens + earned).min(MAX_TOKENS);
        let affordable = *tokens >= 1.0;
        *tokens -= f64::from(affordable);
        affordable
    }

    /// Gives back a token that was not used, or whose hedge exposed a failing backend.
    pub fn refund(&self) {
        self.tokens.lock().0 += 1.0;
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
