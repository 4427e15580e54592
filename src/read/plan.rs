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
    /// The number of rounds, summed over the batches.
    pub rounds: usize,
    pub reads: Vec<Read>,
    /// The first segment that has no holder that is up. It is planned as if its holders were up.
    #[serde(skip)]
    pub first_unavailable: Option<u64>,
    /// The range of `reads` that belongs to each batch.
    #[serde(skip)]
    batches: Vec<Range<usize>>,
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

/// One segment's read.
#[derive(Clone, Copy, Debug, Serialize, utoipa::ToSchema)]
pub struct Read {
    pub segment: u64,
    pub backend: usize,
    pub round: usize,
}

/// A Hall witness: segments that outnumber t × the backends that are up and hold any of them.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Unplannable {
    pub segments: Vec<u64>,
    #[schema(value_type = Vec<usize>)]
    pub backends: BackendSet,
}

/// A segment that a batch has to read, and the backends that it may be read from.
struct SegmentSources {
    segment: u64,
    backends: BackendSet,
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
            batches: Vec::new(),
        };
        for batch in segments.chunks(roster.layout.params().k()) {
            let mut sources: Vec<SegmentSources> = Vec::with_capacity(batch.len());
            for &segment in batch {
                // A gap in the track has no holders and needs no read.
                let holders = track.segment(segment).and_then(|segment| title.holders_of(segment));
                let Some(holders) = holders else { continue };
                // A segment that is listed twice is read once.
                if sources.iter().any(|other| other.segment == segment) {
                    continue;
                }

                let mut backends = holders & up;
                if backends.is_empty() {
                    plan.first_unavailable.get_or_insert(segment);
                    if !strict {
                        backends = holders;
                    }
                }
                sources.push(SegmentSources { segment, backends });
            }

            let reads = match route_window(roster, batch, &sources, up) {
                Some(reads) => reads,
                None => {
                    plan.retriever = Retriever::Matching;
                    match_segments(roster, &sources, strict)?
                }
            };
            plan.add_batch(reads);
        }
        Ok(plan)
    }

    /// The reads of one batch, or none if there is no such batch.
    pub fn batch(&self, index: usize) -> &[Read] {
        self.batches.get(index).map_or(&[], |range| &self.reads[range.clone()])
    }

    /// Appends a batch, numbering its rounds after those of the earlier batches.
    fn add_batch(&mut self, reads: Vec<Read>) {
        let start = self.reads.len();
        let earlier_rounds = self.rounds;
        for read in reads {
            let round = earlier_rounds + read.round;
            self.rounds = self.rounds.max(round + 1);
            self.reads.push(Read { round, ..read });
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

/// Plans a batch with the layout's closed-form router. Returns `None` if the segments are not
/// consecutive, the router has no route, or a segment is not where the router expects it.
fn route_window(
    roster: &Roster,
    batch: &[u64],
    sources: &[SegmentSources],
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
        if !source.backends.contains(backend) {
            return None;
        }
        reads.push(Read { segment: source.segment, backend, round: 0 });
    }
    Some(reads)
}

/// Plans a batch by bipartite matching, which works for any segments on any layout.
fn match_segments(
    roster: &Roster,
    sources: &[SegmentSources],
    strict: bool,
) -> Result<Vec<Read>, Unplannable> {
    // The matching sees each backend as its index in `order`, and prefers low indexes. That suits
    // the consecutive layout, whose stripes come first. In other layouts the backends are equals,
    // so the order is rotated for each batch. Otherwise the first backend would do all the work.
    let mut order: Vec<_> = roster.seats.iter().map(|seat| seat.id).collect();
    if roster.layout.kind() != LayoutKind::Consecutive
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
    let schedule = if strict { ecbc::one_round(&holders, t) } else { ecbc::schedule(&holders, t) };
    let schedule = schedule.map_err(|witness| Unplannable {
        segments: witness.items.iter().map(|&item| sources[item].segment).collect(),
        backends: witness.backends.iter().map(|index| order[index]).collect(),
    })?;

    let mut reads = Vec::with_capacity(sources.len());
    for (source, read) in sources.iter().zip(schedule.reads()) {
        let backend = order[read.backend];
        reads.push(Read { segment: source.segment, backend, round: read.round });
    }
    Ok(reads)
}
