//! The closed-form router for windows on stripes.

use std::ops::Range;

use super::{BackendSet, Params};

/// How to read one window in one round, from [`Layout::route`](super::Layout::route).
///
/// Each segment is read from its stripe, and each stripe that is down is replaced by a different
/// replica. A window has at most t segments on one stripe, so no backend gets more than t reads.
/// The other replicas are left idle on purpose: if a backend fails during the window, its reads
/// can move to one of them and still fit the same round.
#[derive(Clone, Copy, Debug)]
pub struct Route {
    stripe_count: usize,
    /// The stripes that the window needs and that are down.
    down_stripes: BackendSet,
    /// The replicas that are up. The j-th of them replaces the j-th of `down_stripes`.
    up_replicas: BackendSet,
}

impl Route {
    /// The backend to read `segment` from. The segment must be in the window.
    pub fn backend(&self, segment: u64) -> usize {
        let stripe = (segment % self.stripe_count as u64) as usize;
        if !self.down_stripes.contains(stripe) {
            return stripe;
        }
        let position = (self.down_stripes & BackendSet::below(stripe)).len();
        self.up_replicas.iter().nth(position).expect("`new` found a replica for each lost stripe")
    }

    /// Returns `None` if the window is longer than k, or if too few replicas are up.
    pub(super) fn new(
        params: Params,
        stripe_count: usize,
        replicas: BackendSet,
        window: Range<u64>,
        down: BackendSet,
    ) -> Option<Self> {
        let window_len = usize::try_from(window.end.saturating_sub(window.start)).ok()?;
        if window_len > params.k() {
            return None;
        }

        let stripes = BackendSet::arc(window.start, window_len.min(stripe_count), stripe_count);
        let down_stripes = stripes & down;
        let up_replicas = replicas - down;
        if down_stripes.len() > up_replicas.len() {
            return None;
        }
        Some(Self { stripe_count, down_stripes, up_replicas })
    }
}
