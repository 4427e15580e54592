//! Ending every fault, and checking that `repair` then restores the store.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tokio::time::{Instant, timeout};

use super::disks::{DISKS, disk_at};
use super::link::{LULL, LinkState};
use super::world::{FOLLOWER, TITLES, World, view};
use crate::ecbc::BackendSet;
use crate::origin::Origin;
use crate::write::ProgressMeter;

impl World {
    /// Ends every fault, after which `repair` must bring back the exact layout.
    pub async fn heal(&mut self) -> anyhow::Result<Arc<Origin>> {
        self.note("all faults end".into());
        self.books.lock().count("healing");
        self.origins[1] = None;
        self.disks.lock().trouble = None;
        self.end_outages();
        self.alter_link(0, |link| link.fuse = link.fuse.filter(|&fuse| fuse == 0));
        self.pass(LULL).await?;
        self.until("the jobs end", Self::is_idle).await?;
        let writer = self.repair_fully().await?;
        let library = writer.catalog.library();
        self.audit_layout(&library)?;
        (self.damaged, self.tolerance) = (BackendSet::EMPTY, library.roster.copies() - 1);

        // A disk that has left is taken away, or else stays where it is with all that it knew.
        let seats = library.roster.seats.iter();
        let seated: BackendSet = seats.map(|seat| disk_at(&seat.spec)).collect();
        for at in BackendSet::below(DISKS) - seated {
            let disk = &mut self.disks.lock().each[at];
            if fastrand::bool() || !disk.harmed.is_empty() {
                *disk = Default::default();
            }
        }
        if self.origins[FOLLOWER].is_some() {
            // It may know only backends that have gone.
            self.start(FOLLOWER, LinkState::default());
        }
        for title in TITLES {
            let served = view(writer.clone(), title).await?;
            ensure!(served.is_ok(), "invariant 4: {title}: {served:?}");
        }
        Ok(writer)
    }

    async fn repair_fully(&mut self) -> anyhow::Result<Arc<Origin>> {
        let deadline = Instant::now() + Duration::from_secs(90);
        loop {
            let is_fenced = |writer: Arc<Origin>| writer.catalog.writable().is_err();
            if self.origins[0].is_none() || self.writer(0).is_some_and(is_fenced) {
                self.start(0, LinkState::default());
            }
            self.until("the store opens", |world| world.writer(0).is_some()).await?;
            self.alter_link(0, |link| link.may_mark = true);
            let writer = self.writer(0).context("the origin has died")?;
            let repair = async {
                let report = writer.maintenance.repair(true, &ProgressMeter::default()).await?;
                writer.maintenance.finish_reshaping().await.map(|()| report)
            };
            let report = timeout(Duration::from_secs(120), repair).await;
            let roster = writer.catalog.peek().roster.clone();
            match report.context("repair hangs")? {
                Ok(report) if report.healthy && roster.all() == roster.placed() => {
                    return Ok(writer);
                }
                report if Instant::now() > deadline => bail!("repair fails: {report:?} {roster:?}"),
                _ => self.pass(Duration::from_secs(1)).await?,
            }
        }
    }
}
