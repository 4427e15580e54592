//! Origins that are started as standbys, and the check that no two of them write at once.
//!
//! Simulated origins have no way to reach each other, so all that they agree on comes from the disks.

use std::collections::BTreeSet;
use std::sync::Arc;

use anyhow::ensure;
use serde_json::Value;

use super::disks::{Call, DISKS};
use super::link::LinkState;
use super::world::World;
use crate::catalog::Change;
use crate::ecbc::BackendSet;
use crate::origin::Origin;

impl World {
    /// Restarts origins 0 and 1 as standbys.
    pub fn start_group(&mut self) {
        self.is_group = true;
        self.start(0, LinkState::default());
        self.start(1, LinkState::default());
    }

    /// The origin that users send most changes to: in a group, one that takes itself for the writer.
    pub fn main_writer(&self) -> usize {
        let writes = |at| self.origin(at).is_some_and(|origin| origin.catalog.writable().is_ok());
        usize::from(self.is_group && writes(1) && !writes(0))
    }

    /// Makes one random thing happen to the group, and describes it.
    pub fn group_step(&mut self) -> String {
        let writer = self.main_writer();
        if self.processes[1].is_none() {
            self.start(1, LinkState::default());
            return "origin 1 restarts".into();
        }
        match fastrand::u32(..10) {
            0 => {
                self.change_link(writer, |link| link.cut_off = BackendSet::below(DISKS));
                format!("origin {writer} is cut off from every disk")
            }
            1 => {
                let job = |origin: Arc<Origin>| async move {
                    Ok(origin.resign().await.map_err(|error| error.to_string()))
                };
                self.launch(writer, job, "resignation");
                format!("origin {writer} resigns")
            }
            2 => {
                // This also ends the process of an origin that has resigned.
                self.start(1 - writer, LinkState::default());
                format!("origin {} restarts", 1 - writer)
            }
            _ => {
                self.write_as_both();
                "both origins try to write".into()
            }
        }
    }

    /// Has each origin commit a change, if it takes itself for the writer. A change that begins after
    /// one of a newer epoch was acknowledged must be refused.
    fn write_as_both(&mut self) {
        for at in 0..2 {
            let history = self.history.clone();
            let job = |origin: Arc<Origin>| async move {
                let newest_before = history.lock().acknowledged_epoch;
                let commit = async {
                    let transaction = origin.catalog.begin_shared().await?;
                    let epoch = transaction.epoch();
                    let url = transaction.library().writer.clone();
                    transaction.commit(vec![Change::Writer(url)]).await.map(|()| epoch)
                };
                let epoch = match commit.await {
                    Ok(epoch) => epoch,
                    Err(error) => return Ok(Err(error.to_string())),
                };

                ensure!(
                    epoch >= newest_before,
                    "invariant 9: {epoch:?} writes after {newest_before:?}"
                );
                let newest = &mut history.lock().acknowledged_epoch;
                *newest = epoch.max(*newest);
                Ok(Ok(()))
            };
            self.launch(at, job, "write by a group");
        }
    }

    /// Counts the records that show a takeover, or the changes of several titles in one entry.
    pub fn count_record(&self, call: &Call) {
        let Call::Put(key, bytes) = call else { return };
        let text = String::from_utf8_lossy(bytes);
        if key.as_str().ends_with("-000000000001.snapshot") && text.contains("{\"writer\":\"") {
            self.history.lock().count("takeover");
        }
        if key.as_str().ends_with(".entry") {
            let changes = text.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
            let name =
                |change: Value| Some(change.as_object()?.values().next()?.get("name")?.to_string());
            if changes.filter_map(name).collect::<BTreeSet<_>>().len() > 1 {
                self.history.lock().count("batch");
            }
        }
    }

    /// Counts the steps after which the writer is making up for a dead backend.
    pub fn count_healing(&self) {
        let Some(origin) = self.origin(self.main_writer()) else { return };
        if !origin.maintenance.dead_backends().is_empty() {
            self.history.lock().count("dead backend");
        }
    }
}
