//! Stores in format 1, and the check that its releases are shut out of an upgraded store.

use anyhow::ensure;

use super::disks::{Disk, MARKER, disk_at};
use super::link::{LinkState, SETTLING_TIME};
use super::world::World;
use crate::catalog::Roster;

impl World {
    /// Turns a store that has just been created into what a format 1 release would have made.
    pub async fn rewrite_in_format_1(&mut self) -> anyhow::Result<()> {
        self.processes = Default::default();
        self.run_for(SETTLING_TIME).await?;
        self.audit()?;

        for (at, disk) in self.disks.lock().all.iter_mut().enumerate() {
            for (key, bytes) in &mut disk.objects {
                let text = str::from_utf8(bytes)?;
                if key == MARKER {
                    *bytes = text.replace("\"format\":2", "\"format\":1").into();
                    self.began_in_format_1.insert(at);
                } else if let Some((header, body)) = text.split_once('\n') {
                    let store = header.split(' ').nth(2).unwrap();
                    let crc = crc32fast::hash(format!("{key} {store} 1\n{body}").as_bytes());
                    *bytes = format!("stripecast 1 {store} 1 {crc:08x}\n{body}").into();
                }
            }
        }
        self.history.lock().count("format 1 store");
        self.start(0, LinkState::default());
        self.run_until("the store opens", |world| world.origin(0).is_some()).await
    }

    /// Checks that, once any record has format 2, the markers of format 1 are too few for a read.
    pub fn audit_formats(&self, roster: &Roster) -> anyhow::Result<()> {
        let disks = &self.disks.lock().all;
        let old_seats =
            roster.seats.iter().filter(|seat| disks[disk_at(&seat.spec)].has_old_marker());
        let old_backends = old_seats.map(|seat| seat.id).collect();
        ensure!(
            !roster.is_read_quorum(old_backends) || !disks.iter().any(Disk::has_new_record),
            "invariant 8: a format 1 release can open the store from {old_backends:?}"
        );
        Ok(())
    }
}

impl Disk {
    /// Whether the disk has a marker of format 1.
    pub fn has_old_marker(&self) -> bool {
        let marker = self.objects.get(MARKER);
        marker.is_some_and(|marker| String::from_utf8_lossy(marker).contains("\"format\":1"))
    }

    /// Whether the disk has a record of format 2.
    pub fn has_new_record(&self) -> bool {
        self.objects.values().any(|bytes| bytes.starts_with(b"stripecast 2 "))
    }
}
