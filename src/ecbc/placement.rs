//! Who holds each segment of a track.

use super::batch::BatchCode;
use super::{BackendSet, Params};

/// A [`Layout`](super::Layout) applied to one track.
#[derive(Clone, Debug)]
pub struct Placement(Rule);

#[derive(Clone, Debug)]
enum Rule {
    Consecutive(Params),
    /// A window starts at most t arcs on any backend, and c different arcs cover at least
    /// min(m, c + r) backends. That is Hall's condition with r to spare.
    Ring {
        copies: usize,
        m: usize,
    },
    Batch(BatchCode),
}

impl Placement {
    /// The backends that should hold `segment`. The promise also covers segments past the
    /// end of the track, though not always at the least storage.
    pub fn holders(&self, segment: u64) -> BackendSet {
        match &self.0 {
            Rule::Consecutive(params) => {
                BackendSet::arc(segment, 1, params.width()) | replicas(*params)
            }
            Rule::Ring { copies, m } => BackendSet::arc(segment, *copies, *m),
            Rule::Batch(code) => code.holders(segment),
        }
    }

    pub(super) fn consecutive(params: Params) -> Self {
        Self(Rule::Consecutive(params))
    }

    pub(super) fn ring(params: Params, m: usize) -> Self {
        Self(Rule::Ring { copies: params.r() + 1, m })
    }

    pub(super) fn batch(params: Params, m: usize, n: Option<u64>) -> Self {
        Self(Rule::Batch(BatchCode::new(params, m, n)))
    }
}

/// The backends that hold everything in the consecutive layout.
pub(super) fn replicas(params: Params) -> BackendSet {
    BackendSet::below(params.min_backends()) - BackendSet::below(params.width())
}
