//! Who holds each segment of a track.

use super::{BackendSet, Layout, Params};

/// A [`Layout`] applied to one track.
#[derive(Clone, Debug)]
pub struct Placement(Params);

impl Placement {
    /// The backends that should hold `segment`.
    pub fn holders(&self, segment: u64) -> BackendSet {
        BackendSet::arc(segment, 1, self.0.width()) | replicas(self.0)
    }

    pub(super) fn new(layout: &Layout, _n: Option<u64>) -> Self {
        Self(layout.params())
    }
}

/// The backends that hold everything in the consecutive layout.
pub(super) fn replicas(params: Params) -> BackendSet {
    BackendSet::below(params.min_backends()) - BackendSet::below(params.width())
}
