//! Which backends hold each segment of a track.

use super::batch::BatchCode;
use super::rows::RowGeometry;
use super::{BackendSet, Params};

/// A [`Layout`](super::Layout) applied to one track.
#[derive(Clone, Debug)]
pub struct Placement(Rule);

/// A layout's rule for choosing holders, with the numbers that the rule needs.
#[derive(Clone, Debug)]
enum Rule {
    /// Each segment is on one stripe and on every replica.
    Consecutive(Params),
    /// Segment i is on the [arc](BackendSet::arc) of r + 1 backends that starts at i mod m.
    ///
    /// Any window takes one round: at most t of its arcs start at the same backend, and c
    /// different arcs cover at least min(m, c + r) backends. So Hall's condition still holds
    /// after r failures.
    Ring { copies: usize, m: usize },
    /// The holders come from a code that was chosen for the track's length.
    Batch(BatchCode),
    /// Each segment of a whole row is on one backend, in a track of `n` segments.
    Parity { rows: RowGeometry, n: Option<u64> },
}

impl Placement {
    /// The backends that should hold `segment`. The layout's guarantee also holds for segments
    /// past the end of the track, though they may have more copies than they need.
    ///
    /// These are the plain copies. [`Layout::parity`](super::Layout::parity) gives the rest.
    pub fn holders(&self, segment: u64) -> BackendSet {
        match &self.0 {
            Rule::Consecutive(params) => {
                let stripe = BackendSet::arc(segment, 1, params.width());
                stripe | replicas(*params)
            }
            Rule::Ring { copies, m } => BackendSet::arc(segment, *copies, *m),
            Rule::Batch(code) => code.holders(segment),
            Rule::Parity { rows, n } => rows.holders(segment, *n),
        }
    }

    pub(super) fn consecutive(params: Params) -> Self {
        Self(Rule::Consecutive(params))
    }

    pub(super) fn ring(params: Params, m: usize) -> Self {
        Self(Rule::Ring { copies: params.r() + 1, m })
    }

    pub(super) fn parity(rows: RowGeometry, n: Option<u64>) -> Self {
        Self(Rule::Parity { rows, n })
    }

    pub(super) fn batch(params: Params, m: usize, n: Option<u64>) -> Self {
        Self(Rule::Batch(BatchCode::new(params, m, n)))
    }
}

/// The backends that hold everything in the consecutive layout.
pub(super) fn replicas(params: Params) -> BackendSet {
    BackendSet::below(params.min_backends()) - BackendSet::below(params.width())
}
