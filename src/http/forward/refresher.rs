//! Reading the catalog's newest changes sooner than the polls would, at a bounded rate.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{Mutex, OwnedMutexGuard};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until, timeout};

use crate::catalog::Catalog;

/// The least time between two reads. Anyone can cause one, by pushing with a wrong key.
const MIN_INTERVAL: Duration = Duration::from_millis(100);

/// The time between reads while changes wait for a writer.
const HOLDING_INTERVAL: Duration = Duration::from_millis(200);

/// How long a request waits for a read.
const WAIT_TIMEOUT: Duration = Duration::from_secs(2);

/// Lets many requests share one read of the catalog.
#[derive(Clone)]
pub struct Refresher {
    /// When the last read started. The lock is held while one runs.
    last_start: Arc<Mutex<Instant>>,
}

impl Refresher {
    pub fn new() -> Self {
        Self { last_start: Arc::new(Mutex::new(Instant::now())) }
    }

    /// Waits for a read that starts after this call.
    pub async fn refresh(&self, catalog: &Arc<Catalog>) {
        let asked = Instant::now();
        let wait = async {
            let last_start = self.last_start.clone().lock_owned().await;
            if *last_start <= asked {
                let _ = spawn_read(catalog.clone(), last_start).await;
            }
        };
        let _ = timeout(WAIT_TIMEOUT, wait).await;
    }

    /// Starts a read unless there was one lately, and does not wait for it.
    pub fn start_if_due(&self, catalog: &Arc<Catalog>) {
        if let Ok(last_start) = self.last_start.clone().try_lock_owned()
            && last_start.elapsed() >= HOLDING_INTERVAL
        {
            spawn_read(catalog.clone(), last_start);
        }
    }
}

/// The read has a task of its own, so that a request which gives up does not cancel it.
fn spawn_read(catalog: Arc<Catalog>, mut last_start: OwnedMutexGuard<Instant>) -> JoinHandle<()> {
    tokio::spawn(async move {
        sleep_until(*last_start + MIN_INTERVAL).await;
        *last_start = Instant::now();
        if let Err(error) = catalog.refresh().await {
            tracing::debug!("cannot look for changes to the catalog: {error}");
        }
    })
}
