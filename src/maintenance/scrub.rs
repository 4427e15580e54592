//! The scrubber: it slowly reads every copy, to find the corrupt ones before a viewer needs them.

use std::ops::Bound::{self, Excluded, Unbounded};
use std::time::Duration;

use tokio::time::sleep;

use super::Maintenance;
use crate::backend::{self, Member, Priority};
use crate::catalog::{File, Id, Piece, TitleName};
use crate::manifest::FilePath;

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
            // In a fixed order, an origin that restarts often would never reach the last titles.
            let mut names: Vec<_> = self.catalog.peek().titles.keys().cloned().collect();
            fastrand::shuffle(&mut names);
            for name in names {
                self.scrub_title(&name).await;
            }
            sleep(PAUSE_BETWEEN_PASSES).await;
        }
    }

    async fn scrub_title(&self, name: &TitleName) {
        let mut after = Unbounded;
        while let Some((id, path, file)) = self.next_file(name, after) {
            after = Excluded(path);
            for piece in file.pieces() {
                self.scrub_piece(id, piece).await;
            }
        }
    }

    /// The title's id, and its first file that sorts after `after`. The title is looked up again for
    /// each file, because it may change many times while it is being scrubbed.
    fn next_file(&self, name: &TitleName, after: Bound<FilePath>) -> Option<(Id, FilePath, File)> {
        let library = self.catalog.peek();
        let title = library.titles.get(name)?;
        let (path, file) = title.files.range::<_, FilePath>((after, Unbounded)).next()?;
        Some((title.id, path.clone(), file.clone()))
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

    /// Returns whether a copy is good. A missing or corrupt copy is reported, for the mover to replace.
    pub(super) async fn verify_and_report(
        &self,
        title: Id,
        piece: &Piece,
        member: &Member,
    ) -> bool {
        let result = self.verify(title, piece, member).await;
        if let Err(backend::Error::Missing | backend::Error::Corrupt(_)) = result {
            self.reader.damage.report(title, piece, member.id);
        }
        result.is_ok()
    }

    /// Checks a copy against its hash, which is a stronger test than the checksum that reads use.
    pub async fn verify(
        &self,
        title: Id,
        piece: &Piece,
        member: &Member,
    ) -> Result<(), backend::Error> {
        let permit = member.acquire_read_permit(Priority::Repair).await;
        let _permit = permit.map_err(|busy| backend::Error::Unreachable(busy.to_string()))?;
        self.copies_checked.inc();
        let chunks = member.read_with_retries(&piece.object_ref(title)).await?;
        if Piece::of(&chunks.concat()).hash != piece.hash {
            return Err(backend::Error::Corrupt("its hash is wrong".into()));
        }
        Ok(())
    }
}
