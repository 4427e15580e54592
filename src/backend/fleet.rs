//! The backends of a store, by id.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use arc_swap::ArcSwap;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::member::Member;
use crate::ecbc::BackendSet;

/// A store that nobody has used for this long is idle.
const IDLE_AFTER: Duration = Duration::from_secs(3);

/// The members of a store, in order of id. Reading the list takes no lock.
#[derive(Default)]
pub struct Fleet {
    members: ArcSwap<Vec<Arc<Member>>>,
    /// Set by each use. This is cheaper than reading the clock.
    was_used: AtomicBool,
    /// When `was_used` was last found set.
    last_use: Mutex<Option<Instant>>,
}

impl Fleet {
    pub fn members(&self) -> Arc<Vec<Arc<Member>>> {
        self.members.load_full()
    }

    pub fn get(&self, id: usize) -> Option<Arc<Member>> {
        self.members.load().iter().find(|member| member.id == id).cloned()
    }

    /// The members that are in `set`.
    pub fn among(&self, set: BackendSet) -> Vec<Arc<Member>> {
        self.members.load().iter().filter(|member| set.contains(member.id)).cloned().collect()
    }

    pub fn replace(&self, mut members: Vec<Arc<Member>>) {
        members.sort_by_key(|member| member.id);
        self.members.store(Arc::new(members));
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
        let members = self.members.load();
        let peers = members.iter().filter(|peer| peer.id != id && peer.is_up());
        let mut times: Vec<_> = peers.map(|peer| peer.speed().expected_time(received)).collect();

        if times.is_empty() {
            let own_speed = self.get(id).map(|member| member.speed()).unwrap_or_default();
            return own_speed.expected_time(received);
        }
        times.sort_unstable();
        times[(times.len() - 1) / 2]
    }

    /// Notes that a client is using the store, so that its backends are watched closely.
    pub fn note_use(&self) {
        // Load before storing, so that most requests do not write to shared memory.
        if !self.was_used.load(Relaxed) {
            self.was_used.store(true, Relaxed);
        }
    }

    /// Whether nobody has used the store lately. Requests to the backends should then be rare,
    /// because each one may be billed.
    pub fn is_idle(&self) -> bool {
        let mut last_use = self.last_use.lock();
        if self.was_used.swap(false, Relaxed) {
            *last_use = Some(Instant::now());
        }
        last_use.is_none_or(|at| at.elapsed() >= IDLE_AFTER)
    }

    fn select(&self, test: impl Fn(&Member) -> bool) -> BackendSet {
        self.members.load().iter().filter(|member| test(member)).map(|member| member.id).collect()
    }
}
