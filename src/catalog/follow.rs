//! Following the changes that other origins make.

use std::time::Duration;

use super::recover::ListingWait;
use super::{Catalog, Error};

/// How often an origin looks for changes by others.
const FOLLOW_INTERVAL: Duration = Duration::from_millis(750);

impl Catalog {
    /// Keeps the library up to date with other writers. This never returns.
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
        if let Some(own_epoch) = own_epoch {
            // While this origin is the writer, another can change the catalog only by claiming a
            // newer epoch. Look for one without the lock, so that commits are not held up.
            let roster = self.library().roster.clone();
            let listings = self.list_backends(&roster, &mut ListingWait::ForQuorum).await;
            if listings.newest_epoch() <= own_epoch {
                return Ok(());
            }
        }

        let mut state = self.log_state.lock().await;
        if state.epoch() != own_epoch {
            // Another task claimed or gave up an epoch meanwhile, so the check above is out of date.
            return Ok(());
        }
        state.give_up_epoch();
        self.catch_up(&mut state, None).await?;
        Ok(())
    }
}
