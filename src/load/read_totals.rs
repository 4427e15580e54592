//! Sums up the backends' reads, and judges whether they put the injected faults to the test.

use serde::Serialize;

use super::measurements::{InjectedFault, Sample, Totals};
use super::units::count;

/// The reads that reached any backend during a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct ReadTotals {
    /// All reads, whether they completed or failed.
    pub total: u64,
    pub failed: u64,
    /// The failed reads of the backends that were given a fault, and the reads that a backend
    /// completed in spite of its fault.
    pub met_fault: u64,
}

impl ReadTotals {
    pub fn new(totals: &Totals, faults: &[InjectedFault]) -> Self {
        let mut sums = Self::default();
        for (index, backend) in totals.backends.iter().enumerate() {
            sums.total = sums.total.saturating_add(backend.reads);
            sums.failed = sums.failed.saturating_add(backend.failed_reads);

            let own_faults: Vec<_> =
                faults.iter().filter(|fault| fault.backend == backend.id).collect();
            if !own_faults.is_empty() {
                sums.met_fault = sums.met_fault.saturating_add(backend.failed_reads);
            }
            for fault in own_faults {
                let completed = reads_completed_during(fault, index, &totals.samples);
                sums.met_fault = sums.met_fault.saturating_add(completed);
            }
        }
        sums.total = sums.total.saturating_add(sums.failed);
        sums
    }

    /// Says why a run with faults, and with this many successful requests, hardly tested them.
    /// `None` if it did test them.
    pub fn untested_faults_warning(&self, successes: u64) -> Option<String> {
        if self.total < successes / 2 {
            return Some(format!(
                "the cache answered most requests, so the faults were hardly tested: {} requests \
                 led to only {} reads of the backends; add --empty-cache, or serve with \
                 --cache 0, and go around any caching proxy",
                count(successes),
                count(self.total)
            ));
        }
        if self.met_fault == 0 {
            return Some(
                "no read is known to have met a fault; make the faults last longer, or put them \
                 on backends that get reads"
                    .into(),
            );
        }
        None
    }
}

/// The reads that the backend at `index` of each sample completed while `fault` was on. A sample
/// that lies partly outside the fault is left out, so the true number can be higher.
fn reads_completed_during(fault: &InjectedFault, index: usize, samples: &[Sample]) -> u64 {
    let mut completed: u64 = 0;
    let mut counted_until = 0.0;
    for sample in samples {
        // A sample without counts leaves its reads to the next one, which then covers both.
        let Some(&reads) = sample.reads.get(index) else {
            continue;
        };
        if fault.from <= counted_until && sample.until <= fault.until {
            completed = completed.saturating_add(reads);
        }
        counted_until = sample.until;
    }
    completed
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Fault;
    use crate::load::measurements::Counts;

    #[test]
    fn only_reads_that_surely_fell_within_a_fault_are_counted() {
        let reads_by_second = [vec![1], vec![], vec![10], vec![100], vec![1000]];
        let mut samples = Vec::new();
        for (second, reads) in reads_by_second.into_iter().enumerate() {
            let from = second as f64;
            let counts = Counts::default();
            samples.push(Sample { from, until: from + 1.0, counts, latency_ms: None, reads });
        }
        let completed = |from, until| {
            let fault = InjectedFault { backend: 0, from, until, fault: Fault::Cut };
            reads_completed_during(&fault, 0, &samples)
        };

        assert_eq!(completed(0.0, 5.0), 1111);
        assert_eq!(completed(1.0, 4.5), 110);
        assert_eq!(completed(2.0, 4.5), 100);
    }
}
