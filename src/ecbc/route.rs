//! The closed-form router for windows on the consecutive layout.

use std::ops::Range;

use super::placement::replicas;
use super::{BackendSet, Params};

/// How to read one window in one round, from [`Layout::route`](super::Layout::route).
///
/// Each segment comes from its stripe, and each stripe that is down has a live replica of
/// its own. A window has at most t segments on a stripe, so no backend gets more than t.
/// The other replicas stay idle on purpose: a failure found in mid-window then still fits
/// the same round.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    width: usize,
    /// The window's stripes that are down. The j-th is served by the j-th of `stand_ins`.
    down_stripes: BackendSet,
    up_replicas: BackendSet,
}

impl Route {
    /// The backend to read `segment` from. Meaningful only for a segment of the window.
    pub fn backend(&self, segment: u64) -> usize {
        let stripe = (segment % self.width as u64) as usize;
        if !self.down_stripes.contains(stripe) {
            return stripe;
        }
        let rank = (self.down_stripes & BackendSet::below(stripe)).len();
        self.up_replicas.iter().nth(rank).expect("`new` found a replica for each lost stripe")
    }

    pub(super) fn new(params: Params, window: Range<u64>, down: BackendSet) -> Option<Self> {
        let len = usize::try_from(window.end.saturating_sub(window.start)).ok()?;
        let width = params.width();
        let down_stripes = BackendSet::arc(window.start, len.min(width), width) & down;
        let up_replicas = replicas(params) - down;
        (len <= params.k() && down_stripes.len() <= up_replicas.len()).then_some(Self {
            width,
            down_stripes,
            up_replicas,
        })
    }
}
