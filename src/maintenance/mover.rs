//! The mover: it makes a title's actual holders match the layout.
//!
//! That one job is repair, hand-back after an outage, putting a live segment in its place, and
//! reshaping. It only ever adds copies and unnames others; deleting is left to the sweeper.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use tokio::time::Instant;

use super::Maintenance;
use crate::catalog::{Change, Edit, Id, Roster, Title};
use crate::ecbc::BackendSet;
use crate::write::TitleWrite;
use crate::write::target::{Availability, PiecePlacement};
use crate::write::{Error, PARALLEL_PIECES, ProgressMeter};

/// Pieces to a catalog change, and so the most work that a crash can waste.
const BATCH: usize = 64;

/// One pass of the mover can make work for the next, as when it finds a bad copy.
const MAX_MOVE_ATTEMPTS: usize = 3;

/// What a pass over a title came to.
#[derive(Clone, Copy, Debug, Default)]
pub struct MoveOutcome {
    pub copies_written: usize,
    /// Pieces that are still not as they should be.
    pub unsettled: usize,
    /// Whether it stopped for lack of time rather than of things it could do.
    pub interrupted: bool,
}

/// What was done for one piece.
struct MovedPiece {
    item: PiecePlacement,
    written: BackendSet,
    /// Copies that were just written or just checked.
    proven: BackendSet,
}

impl Maintenance {
    /// Moves all that can be moved. Returns the copies written and the pieces still unsettled.
    pub(super) async fn place_all_titles(
        &self,
        meter: &ProgressMeter,
    ) -> Result<(usize, usize), Error> {
        let ids: Vec<_> = self.catalog.peek().titles.values().map(|title| title.id).collect();
        let (mut written, mut unsettled) = (0, 0);
        for id in ids {
            let mut left = 0;
            for _ in 0..MAX_MOVE_ATTEMPTS {
                let pass = self.place_title(id, None, meter).await?;
                written += pass.copies_written;
                left = pass.unsettled;
                if left == 0 {
                    break;
                }
            }
            unsettled += left;
        }
        Ok((written, unsettled))
    }

    /// Does what can be done for a title now, stopping after the batch that passes `deadline`.
    pub async fn place_title(
        &self,
        id: Id,
        deadline: Option<Instant>,
        meter: &ProgressMeter,
    ) -> Result<MoveOutcome, Error> {
        let library = self.catalog.library();
        let (Some(title), roster) = (library.title_by_id(id).cloned(), library.roster.clone())
        else {
            self.reader.damage.forget(id);
            return Ok(MoveOutcome::default());
        };
        drop(library);
        let (mut damage, availability) = (self.reader.damage.of(id), self.availability());
        let mut pending = self.writer.placements(&title).await;
        let mut pass = MoveOutcome::default();
        pending.retain(|item| {
            let bad = damage.remove(&item.piece.hash).unwrap_or_default().bad;
            self.reader.damage.clear(id, item.piece.hash, bad - item.piece.holders);
            let bad = bad & item.piece.holders;
            pass.unsettled += usize::from(!item.is_settled() || !bad.is_empty());
            item.has_work(availability, bad)
        });
        for (hash, harm) in damage {
            self.reader.damage.clear(id, hash, harm.bad);
        }
        // Pieces that cannot be helped must not keep the others from their turn.
        let start = fastrand::usize(..=pending.len()) * usize::from(deadline.is_some());
        pending.rotate_left(start);
        for batch in pending.chunks(BATCH) {
            if self.catalog.peek().roster != roster
                || deadline.is_some_and(|at| Instant::now() > at)
            {
                pass.interrupted = true;
                break;
            }
            self.move_batch(&title, &roster, batch, &mut pass, meter).await?;
        }
        Ok(pass)
    }

    async fn move_batch(
        &self,
        title: &Arc<Title>,
        roster: &Roster,
        batch: &[PiecePlacement],
        pass: &mut MoveOutcome,
        meter: &ProgressMeter,
    ) -> Result<(), Error> {
        let _turn = self.moving.lock().await;
        let mut title_write = self.writer.start_write(title.id).await?;
        let moves: Vec<_> = batch
            .iter()
            .map(|item| self.move_piece(&title_write, title, item.clone(), meter))
            .collect();
        let moves: Vec<_> = stream::iter(moves).buffer_unordered(PARALLEL_PIECES).collect().await;

        let transaction = title_write.begin_commit().await?;
        let library = transaction.library();
        // What one shape can spare, the next may need.
        if *library.roster != *roster {
            pass.interrupted = true;
            return Ok(());
        }
        let Some(title) = library.titles.get(&title.name) else {
            return Ok(());
        };
        let (mut edit, availability) = (Edit::default(), self.availability());
        for MovedPiece { item, written, proven } in moves.into_iter().flatten() {
            // The title may have changed meanwhile, so start again from what it says now.
            let hash = item.piece.hash;
            let uses = item.uses_in(title);
            let holders = uses.iter().fold(written, |all, &holders| all | holders);
            let kept = item.to_keep(holders, availability, holders - proven);
            if uses.iter().any(|&holders| holders != kept) {
                edit.holders.extend(item.paths.iter().map(|path| (path.clone(), hash, kept)));
            }
            let mended = self.bad_copies(title.id, &item).is_empty();
            pass.unsettled -= usize::from(kept == item.wanted && mended && pass.unsettled > 0);
            pass.copies_written += written.len();
        }
        title_write.changed_nothing = edit.holders.is_empty();
        if !title_write.changed_nothing {
            transaction.commit(vec![Change::Edit { name: title.name.clone(), edit }]).await?;
        }
        Ok(())
    }

    /// Writes the copies that a piece lacks, and checks those that others will be let go for.
    async fn move_piece(
        &self,
        title_write: &TitleWrite<'_>,
        title: &Arc<Title>,
        mut item: PiecePlacement,
        meter: &ProgressMeter,
    ) -> Option<MovedPiece> {
        let _room = self.writer.reserve_bulk_memory(item.piece.len).await;
        let now = item.uses_in(self.catalog.peek().titles.get(&title.name)?);
        item.piece.holders = now.into_iter().reduce(|all, holders| all | holders)?;

        let (availability, holders) = (self.availability(), item.piece.holders);
        let lacking = item.lacking(availability, self.bad_copies(title.id, &item));
        let mut written = BackendSet::EMPTY;
        if !lacking.is_empty() || item.shortfall(availability) > 0 {
            let bytes =
                self.reader.read_uncached(title, item.paths.first()?, &item.piece).await.ok()?;
            // The read may have found more bad copies.
            let lacking = item.lacking(availability, self.bad_copies(title.id, &item));
            let needed = match item.shortfall(availability) {
                0 => 0,
                short => short + (lacking & holders).len(),
            };
            // Not sooner: a pin restarts the grace of spare copies, and the chore may be done already.
            let key = title_write.pin(item.piece.hash).await;
            (written, _) = title_write.write(&key, bytes, lacking, needed, holders).await;
            self.reader.damage.clear(title.id, item.piece.hash, written);
            self.copies_written.inc_by(written.len() as u64);
            meter.advance(u64::from(item.piece.len) * written.len() as u64);
        }

        let mut proven = written;
        let kept = item.to_keep(holders | written, availability, BackendSet::EMPTY);
        if kept != holders | written {
            for member in self.catalog.fleet.among((kept & availability.available) - written) {
                if self.inspect(title.id, &item.piece, &member).await {
                    proven.insert(member.id);
                }
            }
        }
        Some(MovedPiece { item, written, proven })
    }

    fn bad_copies(&self, title: Id, item: &PiecePlacement) -> BackendSet {
        self.reader.damage.bad_copies(title, item.piece.hash)
    }

    fn availability(&self) -> Availability {
        let roster = &self.catalog.peek().roster;
        Availability {
            placed: roster.placed(),
            available: self.catalog.fleet.available(),
            copies: roster.copies(),
        }
    }
}
