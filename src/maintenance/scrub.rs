//! Reading copies that no viewer has asked for, to find rot before it matters.

use std::ops::Bound::{self, Excluded, Unbounded};
use std::time::Duration;

use tokio::time::sleep;

use super::Maintenance;
use crate::backend::{self, BytesReceived, Member, Priority};
use crate::catalog::{File, Id, Piece, TitleName};
use crate::manifest::FilePath;

/// The scrubber lets a new origin settle first, and rests between passes.
const FIRST_DELAY: Duration = Duration::from_secs(300);
const PAUSE_BETWEEN_PASSES: Duration = Duration::from_secs(24 * 3600);

/// A small piece costs a disk about as much as one of this size.
const MIN_COUNTED_BYTES: u32 = 64 << 10;

impl Maintenance {
    /// Checks every copy at the policy's rate, for ever.
    pub(super) async fn scrub(&self) {
        if self.settings.scrub_rate == 0 {
            return;
        }
        sleep(FIRST_DELAY).await;
        loop {
            // In a new order each time, or frequent restarts would never reach the last titles.
            let mut names: Vec<_> = self.catalog.peek().titles.keys().cloned().collect();
            fastrand::shuffle(&mut names);
            for name in names {
                let mut last = Unbounded;
                while let Some((id, path, file)) = self.next_file(&name, last) {
                    last = Excluded(path);
                    for piece in file.pieces() {
                        self.scrub_piece(id, piece).await;
                    }
                }
            }
            sleep(PAUSE_BETWEEN_PASSES).await;
        }
    }

    /// The title is looked up anew for each file, because a pass outlasts many changes.
    fn next_file(&self, name: &TitleName, after: Bound<FilePath>) -> Option<(Id, FilePath, File)> {
        let library = self.catalog.peek();
        let title = library.titles.get(name)?;
        let (path, file) = title.files.range::<_, FilePath>((after, Unbounded)).next()?;
        Some((title.id, path.clone(), file.clone()))
    }

    async fn scrub_piece(&self, title: Id, piece: &Piece) {
        for member in self.catalog.fleet.among(piece.holders & self.catalog.fleet.available()) {
            self.inspect(title, piece, &member).await;
            sleep(
                Duration::from_secs(piece.len.max(MIN_COUNTED_BYTES).into())
                    .div_f64(self.settings.scrub_rate as f64),
            )
            .await;
        }
    }

    /// Says whether a copy is good, and reports it if it is bad.
    pub(super) async fn inspect(&self, title: Id, piece: &Piece, member: &Member) -> bool {
        let verdict = self.verify(title, piece, member).await;
        if let Err(backend::Error::Missing | backend::Error::Corrupt(_)) = verdict {
            self.reader.damage.report(title, piece, member.id);
        }
        verdict.is_ok()
    }

    /// Checks a copy against its hash, which is a harder test than the checksum that reads pass.
    pub async fn verify(
        &self,
        title: Id,
        piece: &Piece,
        member: &Member,
    ) -> Result<(), backend::Error> {
        let ticket = member.acquire_read_permit(Priority::Repair).await;
        let _ticket = ticket.map_err(|busy| backend::Error::Unreachable(busy.to_string()))?;
        self.copies_checked.inc();
        let chunks = member.read(&piece.object_ref(title), &BytesReceived::default()).await?;
        if Piece::of(&chunks.concat()).hash != piece.hash {
            return Err(backend::Error::Corrupt("its hash is wrong".into()));
        }
        Ok(())
    }
}
