//! The backends of a store, by id.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;

use super::member::Member;
use super::speed::SpeedEstimate;
use crate::ecbc::BackendSet;

/// The members in order of id. Readers take no lock.
#[derive(Default)]
pub struct Fleet(ArcSwap<Vec<Arc<Member>>>);

impl Fleet {
    pub fn members(&self) -> Arc<Vec<Arc<Member>>> {
        self.0.load_full()
    }

    pub fn get(&self, id: usize) -> Option<Arc<Member>> {
        self.0.load().iter().find(|member| member.id == id).cloned()
    }

    /// The members that are in `set`.
    pub fn among(&self, set: BackendSet) -> Vec<Arc<Member>> {
        self.0.load().iter().filter(|member| set.contains(member.id)).cloned().collect()
    }

    pub fn replace(&self, mut members: Vec<Arc<Member>>) {
        members.sort_by_key(|member| member.id);
        self.0.store(Arc::new(members));
    }

    /// The backends that reads should go to.
    pub fn up(&self) -> BackendSet {
        self.select(Member::is_up)
    }

    /// The backends that writes should go to.
    pub fn available(&self) -> BackendSet {
        self.select(|member| member.state().is_available())
    }

    /// How long a read on backend `id` with `received` bytes may have taken, by the median of what
    /// its well peers manage. When all are slow, none is late.
    pub fn expected_time(&self, id: usize, received: usize) -> Duration {
        let members = self.0.load();
        let peers = members.iter().filter(|peer| peer.id != id && peer.is_up());
        let mut allowances: Vec<_> =
            peers.map(|peer| peer.speed().expected_time(received)).collect();
        allowances.sort_unstable();
        let median = allowances.get(allowances.len().saturating_sub(1) / 2).copied();
        median.unwrap_or_else(|| {
            self.get(id)
                .map_or_else(SpeedEstimate::default, |member| member.speed())
                .expected_time(received)
        })
    }

    fn select(&self, test: impl Fn(&Member) -> bool) -> BackendSet {
        self.0.load().iter().filter(|member| test(member)).map(|member| member.id).collect()
    }
}
