//! The words in which scripted failures are written.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::disks::{Call, DISKS, Disk, Outage};
use super::films::FILMS;
use super::link::{Link, LinkState};
use super::world::{World, origin_on};
use crate::catalog::Catalog;
use crate::ecbc::{Layout, LayoutKind, Params};
use crate::maintenance::IndexSettings;
use crate::origin::{AddError, Origin};

pub const SECOND: Duration = Duration::from_secs(1);

pub fn layout(k: usize, r: usize) -> Layout {
    Layout::new(LayoutKind::Consecutive, Params::new(k, 1, r).unwrap(), None).unwrap()
}

/// A new store on k + r disks, and an origin with no background work.
pub async fn store(k: usize, r: usize) -> (World, Arc<Origin>) {
    fastrand::seed(10 * k as u64 + r as u64);
    let world = World::new(layout(k, r));
    let origin = world.open().await;
    (world, origin)
}

/// Adds a title of two pieces.
pub async fn add(origin: &Origin) -> Result<(), AddError> {
    let name = "one".parse().unwrap();
    let package = FILMS[0].package();
    origin.add(name, package, &Default::default(), &Arc::default()).await?;
    Ok(())
}

/// Adds and removes a title, and lets the origin find its pieces as orphans.
pub async fn leave_orphans(origin: &Origin) {
    add(origin).await.unwrap();
    origin.remove("one".parse().unwrap(), &Default::default()).await.unwrap();
    origin.maintenance.scan_all_titles().await;
}

impl World {
    /// Opens another origin on the store, with no background jobs.
    pub async fn open(&self) -> Arc<Origin> {
        let state = LinkState { may_mark: true, ..LinkState::default() };
        let open_options = self.open_options(&Link::new(&self.disks, state), false);
        origin_on(
            &Arc::new(Catalog::open(&open_options).await.unwrap()),
            self.clock(),
            IndexSettings::default(),
        )
    }

    pub fn outage(&self, disk: usize, outage: Option<Outage>) {
        self.disks.lock().all[disk].outage = outage;
    }

    pub fn lag(&self, disks: Range<usize>, lag: Duration) {
        for disk in &mut self.disks.lock().all[disks] {
            disk.lag = lag;
        }
    }

    /// Removes the catalog's log from every disk but `keeper`. A crash during the write of an
    /// epoch's first entry leaves the disks like this.
    pub fn leave_log_only_on(&self, keeper: usize) {
        for (at, disk) in self.disks.lock().all.iter_mut().enumerate() {
            disk.objects.retain(|key, _| at == keeper || !key.starts_with("log/"));
        }
    }

    pub fn call_hook(
        &self,
        call_hook: impl FnMut(&mut [Disk; DISKS], usize, &Call) + Send + 'static,
    ) {
        self.disks.lock().call_hook = Some(Box::new(call_hook));
    }

    /// Whether a new origin that cannot reach `disks` finds the title that [`add`] adds.
    pub fn has_film_without(&self, disks: &[usize]) -> bool {
        let library = self.recover(disks.iter().copied().collect()).unwrap();
        library.title("one").is_some()
    }

    /// The number of copies of pieces on all the disks.
    pub fn pieces(&self) -> usize {
        let disks = &self.disks.lock().all;
        let keys = disks.iter().flat_map(|disk| disk.objects.keys());
        keys.filter(|key| key.starts_with("pieces/")).count()
    }
}

pub async fn run_writer_jobs(origin: Arc<Origin>) {
    origin.run_writer_jobs().await;
}
