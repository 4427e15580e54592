//! Which backend to read each segment of a request from. No I/O.

use std::ops::Range;

use serde::Serialize;

use crate::catalog::{Roster, Title, Track};
use crate::ecbc::{self, BackendSet, LayoutKind};

/// How a list of segments would be read with nothing cached.
#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = Plan)]
pub struct ReadPlan {
    pub retriever: Retriever,
    /// The sum over the batches.
    pub rounds: usize,
    pub reads: Vec<Read>,
    /// The first segment whose holders are all out. It is planned as if they were not.
    #[serde(skip)]
    pub stranded: Option<u64>,
    /// Each batch's stretch of `reads`.
    #[serde(skip)]
    batches: Vec<Range<usize>>,
}

/// What made a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Retriever {
    /// The closed-form router, for every batch.
    Consecutive,
    Matching,
}

/// One segment's read.
#[derive(Clone, Copy, Debug, Serialize, utoipa::ToSchema)]
pub struct Read {
    pub segment: u64,
    pub backend: usize,
    pub round: usize,
}

/// A Hall witness: segments that outnumber t × the live backends which hold any of them.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Unplannable {
    pub segments: Vec<u64>,
    #[schema(value_type = Vec<usize>)]
    pub backends: BackendSet,
}

impl ReadPlan {
    /// Plans `segments` in batches of k on the backends that are `up`. A `strict` plan has one round
    /// for each batch, or fails.
    pub fn new(
        roster: &Roster,
        (title, track): (&Title, &Track),
        segments: &[u64],
        up: BackendSet,
        strict: bool,
    ) -> Result<Self, Unplannable> {
        let mut plan = Self {
            retriever: Retriever::Consecutive,
            rounds: 0,
            reads: Vec::with_capacity(segments.len()),
            stranded: None,
            batches: Vec::new(),
        };
        for batch in segments.chunks(roster.layout.params().k()) {
            let mut needs: Vec<(u64, BackendSet)> = Vec::with_capacity(batch.len());
            for &segment in batch {
                // A gap has no holders and needs no read; a repeat is read once.
                let holders = track.segment(segment).and_then(|segment| title.holders_of(segment));
                let Some(holders) = holders else { continue };
                if needs.iter().all(|&(other, _)| other != segment) {
                    let stranded = (holders & up).is_empty();
                    plan.stranded = plan.stranded.or(stranded.then_some(segment));
                    needs.push((segment, if stranded && !strict { holders } else { holders & up }));
                }
            }
            let reads = match route_window(roster, batch, &needs, up) {
                Some(reads) => reads,
                None => {
                    plan.retriever = Retriever::Matching;
                    match_segments(roster, &needs, strict)?
                }
            };
            plan.add_batch(reads);
        }
        Ok(plan)
    }

    /// The reads of batch `at`.
    pub fn batch(&self, at: usize) -> &[Read] {
        self.batches.get(at).map_or(&[], |range| &self.reads[range.clone()])
    }

    fn add_batch(&mut self, reads: Vec<Read>) {
        let (start, before) = (self.reads.len(), self.rounds);
        for read in reads {
            self.rounds = self.rounds.max(before + read.round + 1);
            self.reads.push(Read { round: before + read.round, ..read });
        }
        self.batches.push(start..self.reads.len());
    }
}

impl Retriever {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Consecutive => "consecutive",
            Self::Matching => "matching",
        }
    }
}

/// The closed form, if the batch is a window and the pieces are where it expects them.
fn route_window(
    roster: &Roster,
    batch: &[u64],
    needs: &[(u64, BackendSet)],
    up: BackendSet,
) -> Option<Vec<Read>> {
    let mut window = batch.to_vec();
    window.sort_unstable();
    window.dedup();
    let (first, last) = (*window.first()?, *window.last()?);
    if last - first >= window.len() as u64 {
        return None;
    }
    let route = roster.layout.route(first..last + 1, roster.places(roster.all() - up))?;
    let read = |&(segment, holders): &(u64, BackendSet)| {
        let backend = roster.id(route.backend(segment));
        holders.contains(backend).then_some(Read { segment, backend, round: 0 })
    };
    needs.iter().map(read).collect()
}

fn match_segments(
    roster: &Roster,
    needs: &[(u64, BackendSet)],
    strict: bool,
) -> Result<Vec<Read>, Unplannable> {
    // The matching prefers low numbers. That suits stripes, which come first; among equals, the
    // numbering starts at a different backend for each window, or the first would do all the work.
    let mut order: Vec<_> = roster.seats.iter().map(|seat| seat.id).collect();
    if let Some(&(first, _)) =
        needs.first().filter(|_| roster.layout.kind() != LayoutKind::Consecutive)
    {
        let m = roster.layout.backends();
        order[..m].rotate_left((first % m as u64) as usize);
    }
    let renumber = |&(_, holders): &(u64, BackendSet)| {
        (0..order.len()).filter(|&at| holders.contains(order[at])).collect()
    };
    let holders: Vec<BackendSet> = needs.iter().map(renumber).collect();
    let retrieve = if strict { ecbc::one_round } else { ecbc::schedule };
    let schedule =
        retrieve(&holders, roster.layout.params().t()).map_err(|witness| Unplannable {
            segments: witness.items.iter().map(|&item| needs[item].0).collect(),
            backends: witness.backends.iter().map(|at| order[at]).collect(),
        })?;
    let reads = needs.iter().zip(schedule.reads());
    Ok(reads
        .map(|(&(segment, _), read)| Read {
            segment,
            backend: order[read.backend],
            round: read.round,
        })
        .collect())
}
