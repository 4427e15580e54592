//! Holding a request until its title changes, within limits.

use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit, watch};
use tokio::time::{Instant, timeout_at};

use super::Error;
use crate::backend::Overloaded;
use crate::catalog::{Catalog, TitleName};

/// The most requests that are held at once, for all titles together.
pub const MAX_WAITERS: usize = 20_000;

/// A request is held for this many target durations (section 6.2.5.2), but never for longer than this.
const TARGETS_TO_WAIT: u32 = 3;
const MAX_WAIT: Duration = Duration::from_secs(60);

/// One request's wait. It costs nothing until [`Self::changed`] is called.
pub struct Waiter<'a> {
    catalog: &'a Catalog,
    permits: &'a Semaphore,
    title: &'a TitleName,
    begun: Option<Wait<'a>>,
}

struct Wait<'a> {
    changes: watch::Receiver<()>,
    deadline: Instant,
    _permit: SemaphorePermit<'a>,
}

impl<'a> Waiter<'a> {
    pub fn new(catalog: &'a Catalog, permits: &'a Semaphore, title: &'a TitleName) -> Self {
        Self { catalog, permits, title, begun: None }
    }

    /// Returns when the caller should look at the title again. The first call only starts to listen
    /// and returns at once, so that nothing is missed which happened since the caller last looked.
    pub async fn changed(&mut self, target_duration: Duration) -> Result<(), Error> {
        let Some(wait) = &mut self.begun else {
            self.begun = Some(Wait {
                _permit: self.permits.try_acquire().or(Err(Overloaded))?,
                changes: self.catalog.title_watch.subscribe(self.title),
                deadline: Instant::now()
                    + target_duration.saturating_mul(TARGETS_TO_WAIT).min(MAX_WAIT),
            });
            return Ok(());
        };
        match timeout_at(wait.deadline, wait.changes.changed()).await {
            Ok(Ok(())) => Ok(()),
            _ => Err(Error::TimedOut),
        }
    }
}
