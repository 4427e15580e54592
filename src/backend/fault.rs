//! Injected faults: a wrapper that makes any backend fail on request.
//!
//! The layers above are not told about a fault. They have to detect it as they would a real one.

use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::{Bytes, BytesMut};
use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use super::interface::{Backend, Chunks, Error};
use super::key::Key;

/// The longest delay that [`Fault::Slow`] may add to a call.
const MAX_LATENCY_MS: u64 = 600_000;

/// A throttled backend sends its bytes in about this many slices each second.
const SLICES_PER_SECOND: u64 = 100;

/// Timers wake late, so a throttled backend may catch up by this much. Otherwise it would send
/// more slowly than its rate.
const TIMER_ALLOWANCE: Duration = Duration::from_millis(3);

/// A way for a backend to fail.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(tag = "mode", rename_all = "lowercase", deny_unknown_fields)]
pub enum Fault {
    /// Every call fails at once.
    Down,
    /// No call returns until the fault is cleared.
    Hang,
    /// Every call waits, and all reads together share one rate. With neither, calls wait 1 s.
    Slow {
        #[serde(skip_serializing_if = "Option::is_none")]
        latency_ms: Option<u64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        bytes_per_second: Option<u64>,
    },
    /// This share of calls fails, by default half.
    Flaky {
        #[serde(default = "default_error_rate")]
        error_rate: f64,
    },
    /// Reads stop half way.
    Cut,
    /// Reads come back with one byte altered.
    Corrupt,
}

impl Fault {
    /// Returns the fault if its numbers are in range, or else says what is wrong with them.
    pub fn check(self) -> Result<Self, String> {
        match self {
            Self::Slow { latency_ms: Some(ms), .. } if ms > MAX_LATENCY_MS => {
                Err(format!("latency_ms is at most {MAX_LATENCY_MS}; use the mode hang for more"))
            }
            Self::Slow { bytes_per_second: Some(0), .. } => {
                Err("bytes_per_second is at least 1; leave it out for no cap".into())
            }
            Self::Flaky { error_rate } if !(0.0..=1.0).contains(&error_rate) => {
                Err("error_rate is between 0 and 1".into())
            }
            _ => Ok(self),
        }
    }
}

fn default_error_rate() -> f64 {
    0.5
}

/// Wraps a backend, and applies the current [`Fault`] to each call.
pub struct FaultInjector {
    inner: Arc<dyn Backend>,
    fault: watch::Sender<Option<Fault>>,
    /// When the throttled link will have sent every slice queued on it. All reads share the link.
    link_free_at: Arc<Mutex<Instant>>,
}

impl FaultInjector {
    pub fn new(inner: Arc<dyn Backend>) -> Self {
        let link_free_at = Arc::new(Mutex::new(Instant::now()));
        Self { inner, fault: watch::Sender::new(None), link_free_at }
    }

    pub fn fault(&self) -> Option<Fault> {
        *self.fault.borrow()
    }

    pub fn set(&self, fault: Option<Fault>) {
        *self.link_free_at.lock() = Instant::now();
        self.fault.send_replace(fault);
    }

    /// Delays or fails a call as the current fault requires. Returns the fault, so that a read can
    /// also apply it to its bytes.
    async fn apply_fault(&self) -> Result<Option<Fault>, Error> {
        if self.fault() == Some(Fault::Hang) {
            let _ = self.fault.subscribe().wait_for(|fault| *fault != Some(Fault::Hang)).await;
        }
        let fault = self.fault();
        match fault {
            Some(Fault::Down) => return Err(injected_error()),
            Some(Fault::Flaky { error_rate }) if fastrand::f64() < error_rate => {
                return Err(injected_error());
            }
            Some(Fault::Slow { latency_ms: Some(ms), .. }) => {
                sleep(Duration::from_millis(ms)).await
            }
            Some(Fault::Slow { bytes_per_second: None, .. }) => sleep(Duration::from_secs(1)).await,
            _ => {}
        }
        Ok(fault)
    }

    /// Streams `bytes` over the shared link, which carries `rate` bytes a second.
    fn throttle(&self, mut bytes: Bytes, rate: u64) -> Chunks {
        let slice_len = (rate / SLICES_PER_SECOND).max(1) as usize;
        let slices = std::iter::from_fn(move || {
            if bytes.is_empty() {
                return None;
            }
            Some(bytes.split_to(slice_len.min(bytes.len())))
        });

        let link_free_at = self.link_free_at.clone();
        let send = move |slice: Bytes| {
            let mut free_at = link_free_at.lock();
            let start = (Instant::now() - TIMER_ALLOWANCE).max(*free_at);
            let sent_at = start + Duration::from_secs_f64(slice.len() as f64 / rate as f64);
            *free_at = sent_at;
            async move {
                sleep_until(sent_at).await;
                Ok(slice)
            }
        };
        stream::iter(slices).then(send).boxed()
    }
}

#[async_trait]
impl Backend for FaultInjector {
    async fn get(&self, key: &Key) -> Result<Chunks, Error> {
        let fault = self.apply_fault().await?;
        let chunks = self.inner.get(key).await?;
        Ok(match fault {
            Some(Fault::Slow { bytes_per_second: Some(rate), .. }) => {
                self.throttle(read_all(chunks).await?.freeze(), rate)
            }
            Some(Fault::Cut) => {
                let bytes = read_all(chunks).await?.freeze();
                stream::iter([Ok(bytes.slice(..bytes.len() / 2)), Err(injected_error())]).boxed()
            }
            Some(Fault::Corrupt) => {
                let mut bytes = read_all(chunks).await?;
                let middle = bytes.len() / 2;
                if let Some(byte) = bytes.get_mut(middle) {
                    *byte ^= 0xff;
                }
                stream::iter([Ok(bytes.freeze())]).boxed()
            }
            _ => chunks,
        })
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error> {
        self.apply_fault().await?;
        self.inner.put(key, bytes).await
    }

    async fn delete(&self, key: &Key) -> Result<(), Error> {
        self.apply_fault().await?;
        self.inner.delete(key).await
    }

    async fn list(&self, folder: &Key) -> Result<Vec<String>, Error> {
        self.apply_fault().await?;
        self.inner.list(folder).await
    }
}

async fn read_all(chunks: Chunks) -> Result<BytesMut, Error> {
    chunks.try_collect().await
}

fn injected_error() -> Error {
    Error::Unreachable("an injected fault".into())
}
