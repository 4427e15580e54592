//! The backends of a store, by id.

use std::sync::Arc;
use std::time::Duration;

use arc_swap::ArcSwap;

use super::member::Member;
use crate::ecbc::BackendSet;

/// The members of a store, in order of id. Reading the list takes no lock.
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

    /// How long a read on backend `id` may take to receive `received` bytes before it is late.
    ///
    /// This is the median of the times expected of the other backends that are up, so no backend
    /// is late when all are slow. With no such backend, the backend's own estimate is used.
    pub fn expected_time(&self, id: usize, received: usize) -> Duration {
        let members = self.0.load();
        let peers = members.iter().filter(|peer| peer.id != id && peer.is_up());
        let mut times: Vec<_> = peers.map(|peer| peer.speed().expected_time(received)).collect();

        if times.is_empty() {
            let own_speed = self.get(id).map(|member| member.speed()).unwrap_or_default();
            return own_speed.expected_time(received);
        }
        times.sort_unstable();
        times[(times.len() - 1) / 2]
    }

    fn select(&self, test: impl Fn(&Member) -> bool) -> BackendSet {
        self.0.load().iter().filter(|member| test(member)).map(|member| member.id).collect()
    }
}
