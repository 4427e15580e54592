//! Keeping one request to t reads on each backend, through retries and hedges.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::part::BatchPosition;
use super::plan::ReadPlan;
use crate::ecbc::BackendSet;

/// A request's share of the backends.
pub struct RequestLimiter {
    t: usize,
    plan: Option<ReadPlan>,
    /// Reads that a batch has been given on top of its plan: batch, segment, backend.
    extra_reads: Mutex<HashMap<usize, Vec<(u64, usize)>>>,
    permits: Mutex<HashMap<usize, Arc<Semaphore>>>,
}

impl RequestLimiter {
    pub fn new(t: usize, plan: Option<ReadPlan>) -> Arc<Self> {
        Arc::new(Self { t, plan, extra_reads: Mutex::default(), permits: Mutex::default() })
    }

    /// Waits until the request has fewer than t reads in flight on `backend`.
    pub async fn acquire(&self, backend: usize) -> Option<OwnedSemaphorePermit> {
        let semaphore = || Arc::new(Semaphore::new(self.t));
        let semaphore = self.permits.lock().entry(backend).or_insert_with(semaphore).clone();
        semaphore.acquire_owned().await.ok()
    }

    /// Picks one of `candidates` for a segment: the one that it has already, or else the least
    /// `busy` of those that its batch has asked for fewer than t. With none of those left it takes
    /// another round, but only if `must`.
    ///
    /// Greed loses nothing on the consecutive layout. Replicas hold everything, so any with room
    /// will do, and each failure uses up no more room than one replica has.
    pub fn assign(
        &self,
        position: BatchPosition,
        candidates: BackendSet,
        allow_extra_round: bool,
        load_of: impl Fn(usize) -> usize,
    ) -> Option<usize> {
        let mut extra_reads = self.extra_reads.lock();
        let planned = self.plan.as_ref().map_or(&[][..], |plan| plan.batch(position.batch));
        let planned = planned.iter().map(|read| (read.segment, read.backend));
        let given = planned.chain(extra_reads.get(&position.batch).into_iter().flatten().copied());

        let own = |&(segment, backend): &(u64, usize)| {
            Some(segment) == position.segment && candidates.contains(backend)
        };
        if let Some((_, backend)) = given.clone().rfind(own) {
            return Some(backend);
        }
        let rounds =
            |backend| given.clone().filter(|&(_, other)| other == backend).count() / self.t;
        let backend =
            candidates.iter().min_by_key(|&backend| (rounds(backend), load_of(backend)))?;
        if rounds(backend) > 0 && !allow_extra_round {
            return None;
        }
        if let Some(segment) = position.segment {
            extra_reads.entry(position.batch).or_default().push((segment, backend));
        }
        Some(backend)
    }
}
