//! Each process's unreliable link to the disks.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};

use super::disks::{Call, Disk, Disks, JournalEntry, Outage, Sabotage, disk_at};
use super::random::one_in;
use crate::backend::{Backend, Chunks, Connect, Error, Key, Spec};
use crate::ecbc::BackendSet;

/// The longest that a call takes to reach its disk. It is less than an origin waits for a delete.
const LONGEST_DELAY_MS: u64 = 3_000;

/// Long enough for every call that is in flight to reach its disk.
pub const SETTLING_TIME: Duration = Duration::from_millis(LONGEST_DELAY_MS);

/// One process's connection to all the disks.
#[derive(Clone)]
pub struct Link {
    disks: Arc<Mutex<Disks>>,
    pub state: Arc<Mutex<LinkState>>,
}

/// The faults and permissions of one process's link.
#[derive(Default)]
pub struct LinkState {
    /// The process dies at this many crash points from now, and at 0 it is dead. Each call has two
    /// crash points: one before it takes effect, and one after.
    pub crash_countdown: Option<u32>,
    /// The disks that this process cannot reach.
    pub cut_off: BackendSet,
    /// Whether the process was asked to create, repair or reshape a store, and so may write markers.
    pub may_mark: bool,
    /// Whether calls take no time and meet no fault but `cut_off`. The audit's link is reliable.
    pub is_reliable: bool,
}

/// One disk as one process reaches it. This is the [`Backend`] that an origin is given.
#[derive(Clone)]
struct LinkedDisk {
    link: Link,
    disk: usize,
}

/// A call on its way to a disk. A put or a delete may still take effect after this is dropped, as a
/// real request may after its caller has stopped waiting.
struct CallInFlight<'a> {
    backend: &'a LinkedDisk,
    call: &'a Call,
    /// When the call takes effect if it is dropped now. With `None` it is lost.
    arrival: Option<Instant>,
}

/// A disk's answer: the object for a get, or the names for a list.
#[derive(Default)]
struct Reply {
    object: Option<Bytes>,
    names: Vec<String>,
}

impl Link {
    pub fn new(disks: &Arc<Mutex<Disks>>, state: LinkState) -> Self {
        Self { disks: disks.clone(), state: Arc::new(Mutex::new(state)) }
    }

    pub fn is_dead(&self) -> bool {
        self.state.lock().crash_countdown == Some(0)
    }

    /// Counts down to the crash. Once the process is dead this never returns, so each of its tasks
    /// stops at its next call.
    async fn count_crash_point(&self) {
        if let Some(crash_countdown) = &mut self.state.lock().crash_countdown {
            *crash_countdown = crash_countdown.saturating_sub(1);
        }
        if self.is_dead() {
            pending().await
        }
    }
}

impl Connect for Link {
    fn connect(&self, spec: &Spec) -> anyhow::Result<Arc<dyn Backend>> {
        Ok(Arc::new(LinkedDisk { link: self.clone(), disk: disk_at(spec) }))
    }
}

impl LinkedDisk {
    /// Makes a call, with whatever delays and faults the link and the disk have.
    async fn call(&self, call: Call) -> Result<Reply, Error> {
        let lost = || Err(Error::Unreachable("a simulated fault".into()));
        if self.link.state.lock().cut_off.contains(self.disk) {
            return lost();
        }
        let is_reliable = self.link.state.lock().is_reliable;
        if is_reliable {
            return Ok(self.apply(&call));
        }

        self.link.count_crash_point().await;
        self.run_call_hook(&call);

        let outage = self.link.disks.lock().all[self.disk].outage;
        let lag = self.link.disks.lock().all[self.disk].lag;
        let fault_one_in = self.link.disks.lock().fault_one_in;
        let has_fault = || fault_one_in.is_some_and(one_in);
        let delay = || {
            if has_fault() {
                Duration::from_millis(fastrand::u64(..LONGEST_DELAY_MS))
            } else {
                // Half of the ordinary calls take no time, and the others take up to 3 ms.
                Duration::from_millis(fastrand::u64(..6).saturating_sub(2))
            }
        };

        let mut in_flight = CallInFlight { backend: self, call: &call, arrival: None };
        match (outage, &call) {
            (Some(Outage::Down), _) => return lost(),
            (Some(Outage::Hung), _) => pending().await,
            (Some(Outage::Full), Call::Put(..)) => return Err(Error::Refused("it is full".into())),
            (Some(Outage::Late), Call::Put(..) | Call::Delete(_)) => {
                in_flight.arrival = Some(Instant::now() + Duration::from_millis(LONGEST_DELAY_MS));
                return lost();
            }
            _ => {}
        }

        // The request travels to the disk. If it fails or is abandoned now, it may still arrive.
        let outward = lag + delay();
        in_flight.arrival = fastrand::bool().then(|| Instant::now() + outward);
        if has_fault() {
            return lost();
        }
        wait(outward).await;
        in_flight.arrival = None;
        let reply = self.apply(&call);

        // The call has taken effect, but its reply may be late or lost.
        self.link.count_crash_point().await;
        if has_fault() {
            wait(delay()).await;
            return if fastrand::bool() { lost() } else { Ok(reply) };
        }
        Ok(reply)
    }

    fn run_call_hook(&self, call: &Call) {
        let disks = &mut *self.link.disks.lock();
        if let Some(hook) = &mut disks.call_hook {
            hook(&mut disks.all, self.disk, call);
        }
    }

    /// Carries out a call on the disk, and records a put or a delete in the journal.
    fn apply(&self, call: &Call) -> Reply {
        let disks = &mut *self.link.disks.lock();
        let disk = &mut disks.all[self.disk];
        let mut call = call.clone();
        let mut reply = Reply::default();

        match &mut call {
            Call::Get(key) => reply.object = disk.objects.get(key.as_str()).cloned(),
            Call::List(folder) => reply.names = disk.list(folder),
            Call::Delete(key) => drop(disk.objects.remove(key.as_str())),
            Call::Put(key, bytes) => {
                match (disks.sabotage, key.as_str().split('/').next()) {
                    (Some(Sabotage::DropPieces), Some("pieces"))
                    | (Some(Sabotage::DropEntries), Some("log")) => return reply,
                    (Some(Sabotage::AlterPieces), Some("pieces")) => bytes.truncate(1),
                    _ => {}
                }
                disk.damaged_keys.remove(key.as_str());
                disk.objects.insert(key.as_str().into(), bytes.clone());
            }
        }

        if let Call::Put(key, _) | Call::Delete(key) = &call {
            let has_object = |disk: &Disk| {
                disk.objects.contains_key(key.as_str()) || disk.damaged_keys.contains(key.as_str())
            };
            disks.journal.push(JournalEntry {
                disk: self.disk,
                remains: disks.all.iter().any(has_object),
                call,
                at: Instant::now(),
                may_mark: self.link.state.lock().may_mark,
            });
        }
        reply
    }
}

#[async_trait]
impl Backend for LinkedDisk {
    async fn get(&self, key: &Key) -> Result<Chunks, Error> {
        let object = self.call(Call::Get(key.clone())).await?.object;
        Ok(stream::iter([Ok(object.ok_or(Error::Missing)?)]).boxed())
    }

    async fn put(&self, key: &Key, bytes: Bytes) -> Result<(), Error> {
        self.call(Call::Put(key.clone(), bytes)).await.map(drop)
    }

    async fn delete(&self, key: &Key) -> Result<(), Error> {
        self.call(Call::Delete(key.clone())).await.map(drop)
    }

    async fn list(&self, folder: &Key) -> Result<Vec<String>, Error> {
        Ok(self.call(Call::List(folder.clone())).await?.names)
    }
}

impl Drop for CallInFlight<'_> {
    fn drop(&mut self) {
        if let (Some(arrival), Call::Put(..) | Call::Delete(_)) = (self.arrival, self.call) {
            let backend = self.backend.clone();
            let call = self.call.clone();
            tokio::spawn(async move {
                sleep_until(arrival).await;
                backend.apply(&call);
            });
        }
    }
}

/// Sleeps, but for a time of zero does not even yield to other tasks.
async fn wait(time: Duration) {
    if !time.is_zero() {
        sleep(time).await;
    }
}
