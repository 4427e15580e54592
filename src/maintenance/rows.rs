//! The mover's work on rows: making their parity, and then giving up what that makes surplus.
//!
//! The order keeps every piece safe. Pieces are first copied to their places, and nothing is taken
//! from them. Then a row's parity is stored and named. Only when the whole row has been read back do
//! the other copies go, or the rows of an earlier shape.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use futures_util::{StreamExt, stream};
use tokio::time::Instant;

use super::Maintenance;
use super::move_outcome::MoveOutcome;
use super::title_edit::commit_edit;
use crate::catalog::{Edit, Hash, Id, Piece, Roster, Row, Title, TitleName, offload};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;
use crate::write::target::Target;
use crate::write::{
    Error, PARALLEL_PIECES, ProgressMeter, Release, Surplus, TitleWrite, WantedRow,
};

/// The most rows that are encoded for one catalog commit.
const ROWS_PER_COMMIT: usize = 32;

/// The fewest releases that are checked for one commit, if there are so many. Each such commit looks
/// at the whole title, so a large title has more in each, and about [`RELEASE_COMMITS`] in all.
const MIN_RELEASES_PER_COMMIT: usize = 128;
const RELEASE_COMMITS: usize = 64;

impl Maintenance {
    /// Makes the rows that a title lacks, and gives up the rows and the copies that it does not need.
    pub(super) async fn place_rows(
        &self,
        name: &TitleName,
        roster: &Arc<Roster>,
        deadline: Option<Instant>,
        outcome: &mut MoveOutcome,
        meter: &ProgressMeter,
    ) -> Result<(), Error> {
        let Some(title) = self.reader.latest_title(name).await? else { return Ok(()) };
        let missing = self.rows_to_encode(&title).await;
        for batch in missing.chunks(ROWS_PER_COMMIT) {
            outcome.had_work = true;
            if self.must_stop(roster, deadline) {
                outcome.interrupted = true;
                return Ok(());
            }
            let written = self.encode_batch(&title, roster, batch, meter).await?;
            // A backend is probably full, so reading the rest of the title would be wasted.
            if written == 0 {
                break;
            }
        }

        // Giving up a row can let copies go, so the releases are worked out again after each batch.
        let mut tried = HashSet::new();
        while let Some(title) = self.reader.latest_title(name).await? {
            let batch = self.next_releases(&title, roster, &tried).await;
            if batch.is_empty() {
                break;
            }
            outcome.had_work = true;
            if self.must_stop(roster, deadline) {
                outcome.interrupted = true;
                break;
            }
            tried.extend(batch.iter().map(|release| release.surplus.clone()));
            self.release_batch(&title, roster, batch).await?;
        }
        Ok(())
    }

    /// The missing rows whose data shards are in place, and whose parity has somewhere to go.
    async fn rows_to_encode(&self, title: &Arc<Title>) -> Vec<(FilePath, WantedRow)> {
        let available = self.catalog.fleet.available();
        let mut rows = self.writer.target(title).await.wanted.rows;
        rows.retain(|path, row| {
            title.rows.get(path).is_none()
                && row.is_in_place(row.data.iter().map(|(_, piece)| piece))
                && row.parity_backends().iter().all(|backends| backends.is_subset(available))
        });

        // In a fixed order, rows that cannot be made might keep the mover from ever reaching the rest.
        let mut rows = Vec::from_iter(rows);
        fastrand::shuffle(&mut rows);
        rows
    }

    /// Stores the parity of these rows, and names them in one commit. Returns the number of parity
    /// pieces that were written for whole rows.
    async fn encode_batch(
        &self,
        title: &Arc<Title>,
        roster: &Roster,
        batch: &[(FilePath, WantedRow)],
        meter: &ProgressMeter,
    ) -> Result<usize, Error> {
        let _moving = self.moving.lock(title.id).await;
        let mut write = self.writer.start_write(title.id).await?;
        let mut encodes = Vec::new();
        for (path, row) in batch {
            encodes.push(self.encode_row(&write, title, path, row, meter));
        }
        let parities: Vec<_> = stream::iter(encodes).buffered(PARALLEL_PIECES).collect().await;
        let written = parities.iter().flatten().map(Vec::len).sum();

        let Some((transaction, latest)) = self.begin_edit(&write, &title.name, roster).await?
        else {
            return Ok(written);
        };
        let mut rows = Vec::new();
        for ((path, row), parity) in batch.iter().zip(parities) {
            // The row takes its holders from the latest title, in which a segment may have expired.
            let data = row
                .data
                .iter()
                .map(|(file, piece)| latest.uses_at(file, piece.hash).next().cloned());
            if let Some((data, parity)) = data.collect::<Option<Vec<_>>>().zip(parity)
                && row.is_in_place(&data)
                && latest.rows.get(path).is_none()
            {
                rows.push((path.clone(), Some(Row::new(data, parity))));
            }
        }
        write.changed_nothing = written == 0;
        commit_edit(transaction, latest, Edit { rows, ..Edit::default() }).await?;
        Ok(written)
    }

    /// Stores the parity of one row. Returns `None` if that fails, or if another job has done it.
    async fn encode_row(
        &self,
        write: &TitleWrite<'_>,
        title: &Arc<Title>,
        path: &FilePath,
        row: &WantedRow,
        meter: &ProgressMeter,
    ) -> Option<Vec<Piece>> {
        if self.catalog.peek().titles.get(&title.name)?.in_memory()?.rows.get(path).is_some() {
            return None;
        }
        let read = |file, piece| self.reader.read_uncached(title, file, piece);
        let parity = write.store_parity(row, read).await.ok()??;

        for piece in &parity {
            self.reader.damage.clear(title.id, piece.hash, piece.holders);
            self.copies_written.inc_by(piece.holders.len() as u64);
            meter.advance(u64::from(piece.len) * piece.holders.len() as u64);
        }
        Some(parity)
    }

    /// The next releases that have not been `tried`.
    async fn next_releases(
        &self,
        title: &Arc<Title>,
        roster: &Arc<Roster>,
        tried: &HashSet<Surplus>,
    ) -> Vec<Release> {
        let (_, mut releases) = self.plan_releases(title, roster).await;
        releases.retain(|release| !tried.contains(&release.surplus));
        releases.truncate(MIN_RELEASES_PER_COMMIT.max(title.file_count() / RELEASE_COMMITS));
        releases
    }

    /// Reads back what a batch of releases relies on, and commits every release that this proves safe.
    async fn release_batch(
        &self,
        title: &Title,
        roster: &Arc<Roster>,
        batch: Vec<Release>,
    ) -> Result<(), Error> {
        let _moving = self.moving.lock(title.id).await;
        let mut write = self.writer.start_write(title.id).await?;
        let verified = self.verify_all(title.id, batch).await;

        let Some((transaction, latest)) = self.begin_edit(&write, &title.name, roster).await?
        else {
            return Ok(());
        };
        // The title may have changed during the reading, and may use a piece in a new way.
        let (target, mut releases) = self.plan_releases(&latest, roster).await;
        let is_verified = |piece: &Piece| {
            verified.get(&piece.hash).is_some_and(|&good| piece.holders.is_subset(good))
        };
        releases.retain(|release| release.relies_on.iter().all(is_verified));

        write.changed_nothing = releases.is_empty();
        let surpluses = releases.into_iter().map(|release| release.surplus).collect();
        let edit = target.release_edit(&latest, surpluses);
        commit_edit(transaction, latest, edit).await
    }

    /// Checks each copy that `releases` rely on once, and returns the backends with good ones.
    async fn verify_all(&self, title: Id, releases: Vec<Release>) -> BTreeMap<Hash, BackendSet> {
        let mut pieces: BTreeMap<Hash, Piece> = BTreeMap::new();
        for piece in releases.into_iter().flat_map(|release| release.relies_on) {
            let holders = piece.holders;
            pieces.entry(piece.hash).or_insert(piece).holders |= holders;
        }

        let verify = |piece: Piece| async move {
            let _memory = self.writer.reserve_bulk_memory(piece.len).await;
            let mut good = BackendSet::EMPTY;
            for member in self.catalog.fleet.among(piece.holders & self.catalog.fleet.available()) {
                if self.verify_and_report(title, &piece, &member).await {
                    good.insert(member.id);
                }
            }
            (piece.hash, good)
        };
        stream::iter(pieces.into_values())
            .map(verify)
            .buffer_unordered(PARALLEL_PIECES)
            .collect()
            .await
    }

    async fn plan_releases(
        &self,
        title: &Arc<Title>,
        roster: &Arc<Roster>,
    ) -> (Target, Vec<Release>) {
        let (title, roster) = (title.clone(), roster.clone());
        let available = self.catalog.fleet.available();
        offload(title.file_count(), move || {
            let target = Target::new(&title, &roster);
            let releases = target.releases(&title, available);
            (target, releases)
        })
        .await
    }
}
