//! The scrubber: it slowly reads every copy, to find the bad ones before a viewer needs them.

use std::collections::HashSet;
use std::ops::Bound::{Excluded, Unbounded};
use std::time::Duration;

use imbl::OrdMap;
use tokio::time::sleep;

use super::Maintenance;
use crate::backend::{self, Member, Priority};
use crate::catalog::{Id, Piece, Title, TitleName, offload};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;
use crate::write::Job;

/// How long after the origin starts the scrubber begins, so that it does not slow the start.
const FIRST_DELAY: Duration = Duration::from_secs(300);

/// How long the scrubber waits after it has read every copy, before it begins again.
const PAUSE_BETWEEN_PASSES: Duration = Duration::from_secs(24 * 3600);

/// A smaller piece counts as this size toward the scrub rate, because it costs a disk about as much.
const MIN_COUNTED_BYTES: u32 = 64 << 10;

impl Maintenance {
    /// Checks every copy at the scrub rate, for ever. Returns at once if the rate is 0.
    pub(super) async fn scrub(&self) {
        if self.settings.scrub_rate == 0 {
            return;
        }
        sleep(FIRST_DELAY).await;
        loop {
            self.scrub_catalog().await;

            // In a fixed order, an origin that restarts often would never reach the last titles.
            let mut names: Vec<_> = self.catalog.peek().titles.keys().cloned().collect();
            fastrand::shuffle(&mut names);
            for name in names {
                self.scrub_title(&name).await;
            }
            sleep(PAUSE_BETWEEN_PASSES).await;
        }
    }

    /// Writes a snapshot if a backend that works has a catalog record that cannot be read.
    async fn scrub_catalog(&self) {
        for member in self.catalog.fleet.among(self.catalog.fleet.available()) {
            if self.catalog.check_records(&member).await.is_err()
                && self.catalog.check_marker(&member).await.is_ok()
            {
                let snapshot = async { self.catalog.begin().await?.write_snapshot().await };
                self.writer.job_failures.check(Job::Snapshot, snapshot.await);
                return;
            }
        }
    }

    /// The title is looked up again for each file, because it may change many times meanwhile.
    async fn scrub_title(&self, name: &TitleName) {
        let mut after = Unbounded;
        // Holding the last version saves reading the same index again.
        let mut _held = None;
        while let Ok(Some(title)) = self.reader.latest_title(name).await {
            let id = title.id;
            let next_in =
                |files| OrdMap::range::<_, FilePath>(files, (after.clone(), Unbounded)).next();
            let candidates = next_in(&title.files).into_iter().chain(next_in(&title.kept));
            let next = candidates.min_by_key(|(path, _)| *path);
            let Some((path, file)) = next.map(|(path, file)| (path.clone(), file.clone())) else {
                let pieces = offload(title.file_count(), move || other_pieces(&title)).await;
                return self.scrub_pieces(id, &pieces).await;
            };

            _held = Some(title).filter(|title| title.index.is_some());
            self.scrub_pieces(id, file.pieces()).await;
            after = Excluded(path);
        }
    }

    async fn scrub_pieces(&self, title: Id, pieces: &[Piece]) {
        for piece in pieces {
            self.scrub_piece(title, piece).await;
        }
    }

    /// Checks each copy on an available backend, pausing after each to keep to the scrub rate.
    async fn scrub_piece(&self, title: Id, piece: &Piece) {
        let counted_bytes = piece.len.max(MIN_COUNTED_BYTES);
        let pause =
            Duration::from_secs_f64(f64::from(counted_bytes) / self.settings.scrub_rate as f64);

        for member in self.catalog.fleet.among(piece.holders & self.catalog.fleet.available()) {
            self.verify_and_report(title, piece, &member).await;
            sleep(pause).await;
        }
    }

    /// Returns whether a copy is good. A damaged copy is reported, for the mover to replace.
    pub(super) async fn verify_and_report(
        &self,
        title: Id,
        piece: &Piece,
        member: &Member,
    ) -> bool {
        let result = self.verify(title, piece, member).await;
        if result.as_ref().is_err_and(backend::Error::is_damage) {
            self.reader.damage.report(title, piece, member.id);
        }
        result.is_ok()
    }

    /// Checks a copy against its hash, which is a stronger test than the checksum that reads use.
    /// A copy that cannot be read from a backend that works is [`backend::Error::Corrupt`].
    pub async fn verify(
        &self,
        title: Id,
        piece: &Piece,
        member: &Member,
    ) -> Result<(), backend::Error> {
        let permit = member.acquire_read_permit(Priority::Repair).await;
        let _permit = permit.map_err(|busy| backend::Error::Unreachable(busy.to_string()))?;
        self.copies_checked.inc();

        let object = piece.object_ref(title);
        let bytes = match member.read_with_retries(&object).await {
            Ok(chunks) => chunks.concat(),
            Err(error) => self.reader.diagnose(member, &object, error).await?,
        };
        if Piece::of(&bytes).hash != piece.hash {
            return Err(backend::Error::Corrupt("its hash is wrong".into()));
        }

        self.reader.damage.clear(title, piece.hash, BackendSet::of(member.id));
        Ok(())
    }
}

/// The pieces of a title that are in none of its served or recorded files: those of its staged
/// manifests and its index, its parity, and the expired segments that its rows keep.
fn other_pieces(title: &Title) -> Vec<Piece> {
    let unserved = title.unserved_files().flat_map(|(_, file)| file.pieces());
    let mut seen: HashSet<_> = title.content_pieces().map(|piece| piece.hash).collect();
    let shards = title.rows.iter().flat_map(|(_, row)| row.shards());
    unserved.chain(shards.filter(|shard| seen.insert(shard.hash))).cloned().collect()
}
