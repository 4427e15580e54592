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

/// A call that takes effect does so within this time, which is less than a delete is given.
pub const LONGEST_DELAY_MS: u64 = 3_000;

/// Long enough for every call that is on its way to arrive.
pub const SETTLING_TIME: Duration = Duration::from_millis(LONGEST_DELAY_MS);

/// One process's way to the disks.
#[derive(Clone)]
pub struct Link {
    disks: Arc<Mutex<Disks>>,
    pub state: Arc<Mutex<LinkState>>,
}

#[derive(Default)]
pub struct LinkState {
    /// The process dies after this many more half calls. At 0 it is dead.
    pub crash_countdown: Option<u32>,
    pub cut_off: BackendSet,
    pub may_mark: bool,
    /// The auditor's calls take no time and meet no outage.
    pub is_reliable: bool,
}

#[derive(Clone)]
struct LinkedDisk {
    link: Link,
    disk: usize,
}

/// A call on its way. If its caller stops waiting, it may arrive all the same.
struct CallInFlight<'a> {
    backend: &'a LinkedDisk,
    call: &'a Call,
    arrival: Option<Instant>,
}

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

    /// Never returns to a process that has died, whichever of its tasks is asking.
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
        let (link, disk) = (self.clone(), disk_at(spec));
        Ok(Arc::new(LinkedDisk { link, disk }))
    }
}

impl LinkedDisk {
    async fn call(&self, call: Call) -> Result<Reply, Error> {
        let lost = || Err(Error::Unreachable("a simulated fault".into()));
        let (cut_off, is_reliable) = {
            let state = self.link.state.lock();
            (state.cut_off.contains(self.disk), state.is_reliable)
        };
        if cut_off {
            return lost();
        } else if is_reliable {
            return Ok(self.apply(&call));
        }
        self.link.count_crash_point().await;
        let (outage, lag, fault_one_in) = {
            let disks = &mut *self.link.disks.lock();
            if let Some(call_hook) = &mut disks.call_hook {
                call_hook(&mut disks.all, self.disk, &call);
            }
            let disk = &disks.all[self.disk];
            (disk.outage, disk.lag, disks.fault_one_in)
        };
        let has_fault = || fault_one_in.is_some_and(one_in);
        let delay = || match has_fault() {
            true => Duration::from_millis(fastrand::u64(..LONGEST_DELAY_MS)),
            false => Duration::from_millis(fastrand::u64(..6).saturating_sub(2)),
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
        let outward = lag + delay();
        in_flight.arrival = fastrand::bool().then(|| Instant::now() + outward);
        if has_fault() {
            return lost();
        }
        wait(outward).await;
        in_flight.arrival = None;
        let reply = self.apply(&call);
        self.link.count_crash_point().await;
        if has_fault() {
            wait(delay()).await;
            return if fastrand::bool() { lost() } else { Ok(reply) };
        }
        Ok(reply)
    }

    fn apply(&self, call: &Call) -> Reply {
        let disks = &mut *self.link.disks.lock();
        let (disk, mut reply, mut call) =
            (&mut disks.all[self.disk], Reply::default(), call.clone());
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
            let has = |disk: &Disk| {
                disk.objects.contains_key(key.as_str()) || disk.damaged_keys.contains(key.as_str())
            };
            disks.journal.push(JournalEntry {
                disk: self.disk,
                remains: disks.all.iter().any(has),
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
            let (backend, call) = (self.backend.clone(), self.call.clone());
            tokio::spawn(async move {
                sleep_until(arrival).await;
                backend.apply(&call);
            });
        }
    }
}

async fn wait(time: Duration) {
    if !time.is_zero() {
        sleep(time).await;
    }
}
