//! Limits one request to t reads at a time on each backend, including its failovers and hedges.

use std::collections::HashMap;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::extent::BatchPosition;
use super::plan::ReadPlan;
use crate::catalog::Hash;
use crate::ecbc::BackendSet;

/// Tracks which backends the reads of one request use.
pub struct RequestLimiter {
    /// The most reads that the request may have in flight on one backend.
    t: usize,
    /// The request's plan, if the request is for a window.
    plan: Option<ReadPlan>,
    /// The reads that were assigned on top of the plan, by batch.
    extra_reads: Mutex<HashMap<usize, Vec<Assignment>>>,
    /// A semaphore of t permits for each backend, by id.
    permits: Mutex<HashMap<usize, Arc<Semaphore>>>,
}

/// A segment and a backend that was chosen to read it.
#[derive(Clone, Copy)]
struct Assignment {
    segment: u64,
    backend: usize,
}

impl RequestLimiter {
    pub fn new(t: usize, plan: Option<ReadPlan>) -> Arc<Self> {
        Arc::new(Self { t, plan, extra_reads: Mutex::default(), permits: Mutex::default() })
    }

    /// Waits until the request has fewer than t reads in flight on `backend`.
    pub async fn acquire(&self, backend: usize) -> Option<OwnedSemaphorePermit> {
        let new_semaphore = || Arc::new(Semaphore::new(self.t));
        let semaphore = self.permits.lock().entry(backend).or_insert_with(new_semaphore).clone();
        semaphore.acquire_owned().await.ok()
    }

    /// Whether the request's plan has a rebuild read the piece with this hash.
    pub fn plans_to_rebuild_from(&self, hash: Hash) -> bool {
        self.plan.as_ref().is_some_and(|plan| plan.rebuild_sources.contains(&hash))
    }

    /// Chooses which of `candidates` reads a segment.
    ///
    /// A candidate that is already assigned to the segment comes first. Next is the least loaded
    /// candidate that has fewer than t reads of this batch. Any other choice costs the batch
    /// another round, and is made only if `allow_extra_round` is set.
    ///
    /// This greedy choice is optimal on the consecutive layout. Every replica holds every segment,
    /// and one failed backend displaces no more reads than one replica can take.
    pub fn assign(
        &self,
        position: BatchPosition,
        candidates: BackendSet,
        allow_extra_round: bool,
        load_of: impl Fn(usize) -> usize,
    ) -> Option<usize> {
        let mut extra_reads = self.extra_reads.lock();
        let planned = self.plan.as_ref().map_or(&[][..], |plan| plan.batch(position.batch));
        let extra = extra_reads.get(&position.batch).map_or(&[][..], Vec::as_slice);
        let assigned = planned
            .iter()
            .map(|read| Assignment { segment: read.segment, backend: read.backend })
            .chain(extra.iter().copied());

        for read in assigned.clone().rev() {
            if Some(read.segment) == position.segment && candidates.contains(read.backend) {
                return Some(read.backend);
            }
        }

        let full_rounds =
            |backend| assigned.clone().filter(|read| read.backend == backend).count() / self.t;
        let backend =
            candidates.iter().min_by_key(|&backend| (full_rounds(backend), load_of(backend)))?;
        if full_rounds(backend) > 0 && !allow_extra_round {
            return None;
        }

        if let Some(segment) = position.segment {
            extra_reads.entry(position.batch).or_default().push(Assignment { segment, backend });
        }
        Some(backend)
    }
}
