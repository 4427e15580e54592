//! The memory for the shards that rebuilds read.
//!
//! A rebuild already holds memory for its own piece. If it waited for more from the same budget, a
//! crowd of rebuilds could each hold a part and wait for the rest. So it takes all at once, from here.

use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::job::Purpose;
use crate::backend::Overloaded;

/// The most bytes of shards that rebuilds are reading, for clients and for the origin itself. A
/// rebuild that needs more runs alone.
const CLIENT_BYTES: u32 = 128 << 20;
const REPAIR_BYTES: u32 = 32 << 20;

/// How long a client's rebuild waits for memory before the origin reports overload.
const CLIENT_TIMEOUT: Duration = Duration::from_secs(5);

/// Has one permit for each byte.
pub struct RebuildMemory {
    for_clients: Semaphore,
    for_repairs: Semaphore,
}

impl RebuildMemory {
    pub fn new() -> Self {
        Self {
            for_clients: Semaphore::new(CLIENT_BYTES as usize),
            for_repairs: Semaphore::new(REPAIR_BYTES as usize),
        }
    }

    /// Waits until this many bytes fit.
    pub async fn reserve(
        &self,
        bytes: u32,
        purpose: Purpose,
    ) -> Result<SemaphorePermit<'_>, Overloaded> {
        let permit = if purpose.is_for_client() {
            let permit = self.for_clients.acquire_many(bytes.min(CLIENT_BYTES));
            timeout(CLIENT_TIMEOUT, permit).await.or(Err(Overloaded))?
        } else {
            self.for_repairs.acquire_many(bytes.min(REPAIR_BYTES)).await
        };
        permit.or(Err(Overloaded))
    }
}
