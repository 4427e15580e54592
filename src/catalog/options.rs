//! The options with which a store is opened.

use std::sync::Arc;

use anyhow::{Context, ensure};

use crate::backend::{Connect, Member, Spec};
use crate::ecbc::{BackendSet, Layout};

/// What an origin is told about its store.
#[derive(Clone)]
pub struct OpenOptions {
    pub connect: Arc<dyn Connect>,
    /// Where to look. The order matters only when the store is made.
    pub specs: Vec<Spec>,
    /// The shape for a new store, which takes the first m of `specs`, or why none can be made.
    pub layout: Result<Layout, String>,
    pub read_only: bool,
    /// Makes do with fewer than m−r backends, whose catalog may be stale. Only for reading.
    pub salvage: bool,
}

impl OpenOptions {
    pub(super) fn connect_member(&self, id: usize, spec: &Spec) -> anyhow::Result<Arc<Member>> {
        let backend = self.connect.connect(spec).with_context(|| format!("cannot use {spec}"))?;
        Ok(Arc::new(Member::new(id, spec.clone(), backend)))
    }

    /// The given backends, numbered in the order given.
    pub(super) fn candidates(&self) -> anyhow::Result<Vec<Arc<Member>>> {
        let most = BackendSet::CAPACITY;
        ensure!(self.specs.len() <= most, "a store has at most {most} backends");
        for (at, spec) in self.specs.iter().enumerate() {
            ensure!(!self.specs[..at].contains(spec), "the backend {spec} is given twice");
        }
        self.specs.iter().enumerate().map(|(at, spec)| self.connect_member(at, spec)).collect()
    }
}
