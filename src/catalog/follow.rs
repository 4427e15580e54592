//! Following the changes that other origins make.

use std::time::Duration;

use super::recover::ListingWait;
use super::{Catalog, Error};

/// How often an origin looks for changes by others.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(750);

impl Catalog {
    /// Keeps the library up to date with other writers, for ever.
    pub async fn follow(&self) {
        loop {
            tokio::time::sleep(FOLLOW_INTERVAL).await;
            if let Err(error) = self.refresh().await {
                tracing::debug!("cannot look for changes to the catalog: {error}");
            }
        }
    }

    /// Looks for other writers' changes once.
    pub async fn refresh(&self) -> Result<(), Error> {
        let own_epoch = self.log_state.lock().await.epoch();
        if let Some(ours) = own_epoch {
            // Only a rival can have news, and looking for one must not hold up our own commits.
            let listings =
                self.list_backends(&self.library().roster, &mut ListingWait::ForQuorum).await;
            if listings.newest_epoch() <= ours {
                return Ok(());
            }
        }
        let mut log_state = self.log_state.lock().await;
        if log_state.epoch() != own_epoch {
            return Ok(());
        }
        log_state.give_up_epoch();
        self.catch_up(&mut log_state, None).await.map(drop)
    }
}
