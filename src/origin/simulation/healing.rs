//! Ending every fault, and checking that `repair` then restores the store.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail, ensure};
use tokio::time::{Instant, timeout};

use super::disks::{DISKS, disk_at};
use super::link::{LinkState, SETTLING_TIME};
use super::world::{READ_ONLY_ORIGIN, TITLES, World, view};
use crate::catalog::Role;
use crate::ecbc::BackendSet;
use crate::origin::Origin;
use crate::write::ProgressMeter;

impl World {
    /// Ends every fault, and checks that `repair` then restores the exact layout and that every
    /// title can be read. Returns the origin that did the repair.
    pub async fn heal(&mut self) -> anyhow::Result<Arc<Origin>> {
        self.note("all faults end".into());
        self.history.lock().count("end of faults");
        self.processes[1] = None;
        if self.is_group {
            // It may have resigned.
            self.start(0, LinkState::default());
        }
        self.disks.lock().fault_one_in = None;
        self.end_outages();
        // Cancel a crash that is still to come. A process that has already died stays dead.
        self.change_link(0, |link| {
            link.crash_countdown =
                link.crash_countdown.filter(|&crash_countdown| crash_countdown == 0)
        });
        self.run_for(SETTLING_TIME).await?;
        self.run_until("the jobs end", Self::is_idle).await?;

        let origin = self.repair_fully().await?;
        let library = self.with_indexes_read(&origin.catalog.library(), BackendSet::EMPTY)?;
        self.audit_layout(&library)?;
        self.damaged = BackendSet::EMPTY;
        self.tolerance = library.roster.copies() - 1;
        self.audit_live_repair(&library)?;

        // A disk that has left the store is either replaced by an empty one, or keeps its old data.
        let seats = library.roster.seats.iter();
        let seated: BackendSet = seats.map(|seat| disk_at(&seat.spec)).collect();
        for at in BackendSet::below(DISKS) - seated {
            let disk = &mut self.disks.lock().all[at];
            if fastrand::bool() || !disk.damaged_keys.is_empty() {
                *disk = Default::default();
            }
        }
        if self.processes[READ_ONLY_ORIGIN].is_some() {
            // Restart it, because all the backends that it knows may have left the store.
            self.start(READ_ONLY_ORIGIN, LinkState::default());
        }
        for title in TITLES {
            let served = view(origin.clone(), title).await?;
            ensure!(served.is_ok(), "invariant 4: {title}: {served:?}");
        }
        Ok(origin)
    }

    /// Runs `repair` on origin 0 until the store is healthy and no backend is draining.
    /// Restarts the origin if it has died or been fenced.
    async fn repair_fully(&mut self) -> anyhow::Result<Arc<Origin>> {
        let deadline = Instant::now() + Duration::from_secs(90);
        loop {
            let is_fenced = |origin: Arc<Origin>| origin.catalog.role() == Role::Fenced;
            if self.processes[0].is_none() || self.origin(0).is_some_and(is_fenced) {
                self.start(0, LinkState::default());
            }
            self.run_until("the store opens", |world| world.origin(0).is_some()).await?;
            self.change_link(0, |link| link.may_mark = true);
            let origin = self.origin(0).context("the origin has died")?;
            let repair = async {
                let report = origin.maintenance.repair(true, &ProgressMeter::default()).await?;
                origin.maintenance.finish_reshaping().await.map(|()| report)
            };
            let report = timeout(Duration::from_secs(120), repair).await;
            let roster = origin.catalog.peek().roster.clone();
            let draining = roster.all() - roster.placed();
            match report.context("repair hangs")? {
                Ok(report) if report.healthy && draining.is_empty() => {
                    return Ok(origin);
                }
                report if Instant::now() > deadline => bail!("repair fails: {report:?} {roster:?}"),
                _ => self.run_for(Duration::from_secs(1)).await?,
            }
        }
    }
}
