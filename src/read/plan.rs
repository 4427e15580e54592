//! Which backend to read each segment of a request from. No I/O.

use std::collections::HashSet;
use std::ops::Range;

use serde::Serialize;

use super::batch_reads::{BatchReads, NeededRead};
use crate::catalog::{Hash, Roster, Title, Track};
use crate::ecbc::{self, BackendSet, LayoutKind, Role};

/// How a list of segments would be read with nothing cached.
#[derive(Debug, Serialize, utoipa::ToSchema)]
#[schema(as = Plan)]
pub struct ReadPlan {
    pub retriever: Retriever,
    /// The number of rounds, summed over the batches.
    pub rounds: usize,
    pub reads: Vec<Read>,
    /// The first segment that can be neither read nor rebuilt. It is planned as if its holders were up.
    #[serde(skip)]
    pub first_unavailable: Option<u64>,
    /// The pieces that rebuilds are to read.
    #[serde(skip)]
    pub(super) rebuild_sources: HashSet<Hash>,
    #[serde(skip)]
    batches: Vec<Batch>,
}

/// Up to k segments that are planned together.
#[derive(Debug)]
struct Batch {
    /// The different segments that were asked for, without gaps.
    segments: Vec<u64>,
    /// Where its reads are in the plan's.
    reads: Range<usize>,
}

/// The algorithm that made a plan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Retriever {
    /// The closed-form router, for every batch.
    Consecutive,
    /// Bipartite matching, for at least one batch.
    Matching,
}

/// The read of a segment, or of parity.
#[derive(Clone, Debug, Serialize, utoipa::ToSchema)]
pub struct Read {
    /// For a read of parity, the first segment that is rebuilt from it.
    pub segment: u64,
    pub backend: usize,
    pub round: usize,
    /// Which parity piece of the row is read, from 0. This is left out for a segment.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parity: Option<usize>,
    /// The segments that are rebuilt from this read. This is left out if there are none.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub rebuilds: Vec<u64>,
}

/// A Hall witness: segments that outnumber t × the backends that are up and hold any of them.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Unplannable {
    pub segments: Vec<u64>,
    #[schema(value_type = Vec<usize>)]
    pub backends: BackendSet,
    /// Whether the batch rebuilds segments. `segments` then has an entry for each read.
    #[serde(skip)]
    pub has_rebuilds: bool,
}

impl ReadPlan {
    /// Plans `segments` in batches of k on the backends that are `up`. A `strict` plan has one
    /// round for each batch, or fails.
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
            first_unavailable: None,
            rebuild_sources: HashSet::new(),
            batches: Vec::new(),
        };
        let params = roster.layout.params();
        for batch in segments.chunks(params.k()) {
            let BatchReads { mut reads, segments, unavailable, rebuild_sources, .. } =
                BatchReads::new((title, track), batch, params.width(), up);
            plan.first_unavailable = plan.first_unavailable.or(unavailable.first().copied());
            plan.rebuild_sources.extend(rebuild_sources);
            for read in reads.iter_mut().filter(|read| !strict && read.backends.is_empty()) {
                let holders = track.segment(read.segment).and_then(|it| title.holders_of(it));
                read.backends = holders.unwrap_or_default();
            }

            let reads = match route_window(roster, batch, &reads, up) {
                Some(reads) => reads,
                None => {
                    plan.retriever = Retriever::Matching;
                    match_reads(roster, &reads, strict)?
                }
            };
            plan.add_batch(segments, reads);
        }
        Ok(plan)
    }

    /// The reads of one batch, or none if there is no such batch.
    pub fn batch(&self, index: usize) -> &[Read] {
        self.batches.get(index).map_or(&[], |batch| &self.reads[batch.reads.clone()])
    }

    /// Each segment that the first `batches` ask for, with its own read or the first that rebuilds it.
    pub fn segments(&self, batches: usize) -> impl Iterator<Item = (u64, &Read)> {
        self.batches.iter().take(batches).flat_map(|batch| {
            let reads = &self.reads[batch.reads.clone()];
            batch.segments.iter().filter_map(move |&segment| {
                let gives_it =
                    |read: &&Read| read.segment == segment || read.rebuilds.contains(&segment);
                Some((segment, reads.iter().find(gives_it)?))
            })
        })
    }

    /// Appends a batch, numbering its rounds after those of the earlier batches.
    fn add_batch(&mut self, segments: Vec<u64>, reads: Vec<Read>) {
        let start = self.reads.len();
        let earlier_rounds = self.rounds;
        for read in reads {
            let round = earlier_rounds + read.round;
            self.rounds = self.rounds.max(round + 1);
            self.reads.push(Read { round, ..read });
        }
        self.batches.push(Batch { segments, reads: start..self.reads.len() });
    }
}

impl Read {
    fn new(needed: &NeededRead, backend: usize, round: usize) -> Self {
        let NeededRead { segment, parity, rebuilds, .. } = needed.clone();
        Self { segment, backend, round, parity, rebuilds }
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

/// Plans a batch with the layout's closed-form router. Returns `None` if the segments are not
/// consecutive, the router has no route, or a segment is not where the router expects it.
fn route_window(
    roster: &Roster,
    batch: &[u64],
    sources: &[NeededRead],
    up: BackendSet,
) -> Option<Vec<Read>> {
    let mut window = batch.to_vec();
    window.sort_unstable();
    window.dedup();
    let first = *window.first()?;
    let last = *window.last()?;
    let has_gaps = last - first >= window.len() as u64;
    if has_gaps {
        return None;
    }

    let down = roster.places(roster.all() - up);
    let route = roster.layout.route(first..last + 1, down)?;

    let mut reads = Vec::with_capacity(sources.len());
    for source in sources {
        let backend = roster.id(route.backend(source.segment));
        if !source.backends.contains(backend) || !source.rebuilds.is_empty() {
            return None;
        }
        reads.push(Read::new(source, backend, 0));
    }
    Some(reads)
}

/// Plans a batch by bipartite matching, which works for any segments on any layout.
fn match_reads(
    roster: &Roster,
    sources: &[NeededRead],
    strict: bool,
) -> Result<Vec<Read>, Unplannable> {
    // The matching sees each backend as its index in `order`, and prefers low indexes. That suits
    // a layout whose stripes come first. In other layouts the backends are equals,
    // so the order is rotated for each batch. Otherwise the first backend would do all the work.
    let mut order: Vec<_> = roster.seats.iter().map(|seat| seat.id).collect();
    if roster.layout.role(0) == Role::Peer
        && let Some(first) = sources.first()
    {
        let count = roster.layout.backends();
        order[..count].rotate_left((first.segment % count as u64) as usize);
    }

    let mut holders: Vec<BackendSet> = Vec::with_capacity(sources.len());
    for source in sources {
        let indexes = (0..order.len()).filter(|&index| source.backends.contains(order[index]));
        holders.push(indexes.collect());
    }

    let t = roster.layout.params().t();
    // Two rounds have room for 2t reads on a backend, but the parity layout promises t + 1. Matching
    // in steps of one read finds the least that any backend must take.
    let step = if !strict && roster.layout.kind() == LayoutKind::Parity { 1 } else { t };
    let schedule =
        if strict { ecbc::one_round(&holders, t) } else { ecbc::schedule(&holders, step) };
    let schedule = schedule.map_err(|witness| Unplannable {
        segments: witness.items.iter().map(|&item| sources[item].segment).collect(),
        backends: witness.backends.iter().map(|index| order[index]).collect(),
        has_rebuilds: sources.iter().any(|source| !source.rebuilds.is_empty()),
    })?;

    let mut reads = Vec::with_capacity(sources.len());
    for (source, read) in sources.iter().zip(schedule.reads()) {
        reads.push(Read::new(source, order[read.backend], read.round * step / t));
    }
    Ok(reads)
}
