//! Injected faults: a wrapper that makes any backend misbehave. Nothing above it is told.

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

const MAX_LATENCY_MS: u64 = 600_000;

/// A capped backend sends in slices that take about this long.
const SLICES_PER_SECOND: u64 = 100;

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
    /// Says what is wrong with the fault's numbers, if anything.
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

/// A backend with a switch for faults.
pub struct FaultInjector {
    inner: Arc<dyn Backend>,
    fault: watch::Sender<Option<Fault>>,
    /// When the capped line is next free.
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

    /// Does to a call what the fault does to all calls, and returns the fault.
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

    fn throttle(&self, mut bytes: Bytes, rate: u64) -> Chunks {
        let slice = (rate / SLICES_PER_SECOND).max(1) as usize;
        let slices = std::iter::from_fn(move || {
            (!bytes.is_empty()).then(|| bytes.split_to(slice.min(bytes.len())))
        });
        let link_free_at = self.link_free_at.clone();
        let send = move |slice: Bytes| {
            let mut free = link_free_at.lock();
            // Timers wake late. Without this much credit the line would run under its rate.
            let idle_since = Instant::now() - Duration::from_millis(3);
            *free =
                idle_since.max(*free) + Duration::from_secs_f64(slice.len() as f64 / rate as f64);
            let due = *free;
            async move {
                sleep_until(due).await;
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
