//! Opening a store whose backends may still be starting.

use std::sync::Arc;
use std::time::Duration;

use tracing::instrument::WithSubscriber;
use tracing::subscriber::NoSubscriber;

use super::{Origin, Settings};
use crate::catalog::{Catalog, OpenError, OpenOptions};

/// The pause between tries to open a store of which too few backends answer.
const RETRY_INTERVAL: Duration = Duration::from_millis(500);

impl Origin {
    /// Opens the store, waiting for as long as too few of its backends answer.
    pub async fn open(options: &OpenOptions, settings: Settings) -> Result<Arc<Self>, OpenError> {
        let mut last_reason = None;
        loop {
            let opened = if last_reason.is_none() {
                Catalog::open(options).await
            } else {
                // Every try contacts the same backends, and would repeat the warning about each.
                Catalog::open(options).with_subscriber(NoSubscriber::new()).await
            };
            let reason = match opened {
                Ok(catalog) => return Ok(Self::new(Arc::new(catalog), settings)),
                Err(OpenError::NotYet(reason)) => reason,
                Err(error) => return Err(error),
            };

            if last_reason.as_ref() != Some(&reason) {
                tracing::warn!("waiting: {reason}");
                last_reason = Some(reason);
            }
            tokio::time::sleep(RETRY_INTERVAL).await;
        }
    }
}
