//! The options with which a store is opened.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};

use super::Date;
use crate::backend::{Connect, Member, Spec};
use crate::ecbc::{BackendSet, Layout};

/// Where an origin finds its store, and what it may do with it.
#[derive(Clone)]
pub struct OpenOptions {
    /// Turns an address into a backend.
    pub connect: Arc<dyn Connect>,
    /// The backends' addresses. Their order decides the places of a new store. Later it only shows
    /// which backend a new address replaces.
    pub specs: Vec<Spec>,
    /// The layout for a new store, which uses the first m of `specs`, or why there is no valid one.
    pub layout: Result<Layout, String>,
    pub read_only: bool,
    /// Accept fewer than m−r backends, although their catalog may be stale. Needs `read_only`.
    pub salvage: bool,
    /// Set if the origin is one of a group that takes turns to write.
    pub standby: Option<StandbyOptions>,
    /// The clock that dates changes.
    pub now: fn() -> Date,
}

/// How an origin takes part in a group of standbys.
#[derive(Clone)]
pub struct StandbyOptions {
    /// Where the others reach this origin while it is the writer.
    pub url: String,
    /// How long the writer must be silent before this origin takes over.
    pub takeover_after: Duration,
}

impl OpenOptions {
    /// Connects to the backend at `spec`, as the member with this `id`.
    pub(super) fn connect_member(&self, id: usize, spec: &Spec) -> anyhow::Result<Arc<Member>> {
        let backend = self.connect.connect(spec).with_context(|| format!("cannot use {spec}"))?;
        Ok(Arc::new(Member::new(id, spec.clone(), backend)))
    }

    /// Connects to all of `specs`. Their real ids are not known yet, so each gets its index as id.
    pub(super) fn candidates(&self) -> anyhow::Result<Vec<Arc<Member>>> {
        let limit = BackendSet::CAPACITY;
        ensure!(self.specs.len() <= limit, "a store has at most {limit} backends");
        for (index, spec) in self.specs.iter().enumerate() {
            ensure!(!self.specs[..index].contains(spec), "the backend {spec} is given twice");
        }

        let mut candidates = Vec::new();
        for (index, spec) in self.specs.iter().enumerate() {
            candidates.push(self.connect_member(index, spec)?);
        }
        Ok(candidates)
    }
}
