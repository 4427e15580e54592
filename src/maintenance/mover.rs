//! The mover: it makes a title's actual holders match the layout.
//!
//! This one job repairs bad copies, returns pieces to a backend after an outage, puts live segments
//! in their places, and carries out reshapes. It writes copies and changes the holders that the
//! catalog names. It never deletes a copy: the sweeper does that. Its work on rows is in `rows.rs`.

use std::sync::Arc;

use futures_util::{StreamExt, stream};
use tokio::time::Instant;

use super::Maintenance;
use super::move_outcome::MoveOutcome;
use super::title_edit::commit_edit;
use crate::catalog::{Id, Roster, StoredTitle, Title, offload};
use crate::ecbc::{BackendSet, LayoutKind};
use crate::write::target::{Availability, PiecePlacement};
use crate::write::{Error, PARALLEL_PIECES, ProgressMeter, TitleWrite};

/// The most pieces that are moved for one catalog commit, and so the most work that a crash wastes.
const PIECES_PER_COMMIT: usize = 64;

/// The most times that `place_all_titles` goes over one title. One attempt can make work for the
/// next, as when it finds a bad copy.
const MAX_MOVE_ATTEMPTS: usize = 3;

/// Whether a title's summary shows that the mover has nothing to do for it, bad copies aside.
pub(super) fn is_at_rest(title: &StoredTitle, shape: u32, availability: Availability) -> bool {
    let StoredTitle::Indexed(indexed) = title else {
        return false;
    };
    let fewest_copies = title.fewest_copies(availability.placed - availability.dead);
    indexed.settled_in == Some(shape) && fewest_copies >= Some(availability.copies)
}

/// The copies that were made and checked for one piece, before the catalog names them.
struct MovedPiece {
    placement: PiecePlacement,
    /// The backends that took a new copy.
    written: BackendSet,
    /// The backends whose copies are known to be good: they were just written or just checked.
    verified: BackendSet,
}

impl Maintenance {
    /// Moves every piece that can be moved now, and returns the number that are still unsettled.
    pub(super) async fn place_all_titles(&self, meter: &ProgressMeter) -> Result<usize, Error> {
        let ids: Vec<_> = self.catalog.peek().titles.values().map(StoredTitle::id).collect();
        let mut unsettled = 0;
        for id in ids {
            let mut unsettled_in_title = 0;
            for _ in 0..MAX_MOVE_ATTEMPTS {
                unsettled_in_title = self.place_title(id, None, meter).await?.unsettled;
                if unsettled_in_title == 0 {
                    break;
                }
            }
            unsettled += unsettled_in_title;
        }
        Ok(unsettled)
    }

    /// Moves those of a title's pieces that can be moved now. No batch is begun after `deadline`.
    pub async fn place_title(
        &self,
        id: Id,
        deadline: Option<Instant>,
        meter: &ProgressMeter,
    ) -> Result<MoveOutcome, Error> {
        let library = self.catalog.library();
        let Some(stored) = library.title_by_id(id).cloned() else {
            self.reader.damage.forget(id);
            return Ok(MoveOutcome::default());
        };
        let roster = library.roster.clone();
        // The sweeper keeps the copies of every version of a title that is still held in memory.
        drop(library);

        let shape = roster.shape();
        if is_at_rest(&stored, shape, self.availability()) && self.reader.damage.of(id).is_empty() {
            return Ok(MoveOutcome::default());
        }
        let Ok(title) = self.reader.title_uncached(&stored).await else {
            return Ok(MoveOutcome { unsettled: 1, had_work: true, ..MoveOutcome::default() });
        };
        let outcome = self.place_pieces(&title, &roster, deadline, meter).await;

        if let StoredTitle::Indexed(indexed) = &stored {
            // Moving its pieces has brought the title back into the catalog, where it must not stay.
            self.index_title(id).await?;
            let is_settled = outcome.as_ref().is_ok_and(|it| !it.had_work && it.unsettled == 0);
            let is_same_roster = self.catalog.peek().roster == roster;
            if is_settled && is_same_roster && indexed.settled_in != Some(shape) {
                self.mark_settled(indexed, shape).await?;
            }
        }
        outcome
    }

    async fn place_pieces(
        &self,
        title: &Arc<Title>,
        roster: &Arc<Roster>,
        deadline: Option<Instant>,
        meter: &ProgressMeter,
    ) -> Result<MoveOutcome, Error> {
        let mut outcome = MoveOutcome::default();
        let mut pending = self.pieces_with_work(title, &mut outcome).await;
        outcome.had_work = !pending.is_empty();

        // The most endangered pieces go first.
        let available = self.catalog.fleet.available();
        pending.sort_by_key(|placement| (placement.piece.holders & available).len());

        for batch in pending.chunks(PIECES_PER_COMMIT) {
            if self.must_stop(roster, deadline) {
                outcome.interrupted = true;
                break;
            }
            self.move_batch(title, roster, batch, &mut outcome, meter).await?;
        }

        let may_have_rows = roster.layout.kind() == LayoutKind::Parity || !title.rows.is_empty();
        if may_have_rows && outcome.unsettled > 0 {
            self.place_rows(&title.name, roster, deadline, &mut outcome, meter).await?;
            if let Some(latest) = self.reader.latest_title(&title.name).await? {
                outcome.unsettled = 0;
                self.pieces_with_work(&latest, &mut outcome).await;
            }
        }
        Ok(outcome)
    }

    /// Returns the pieces that the mover can do something for now, and counts all unsettled pieces
    /// in `outcome`. Also forgets the damage to copies that the title no longer names.
    async fn pieces_with_work(
        &self,
        title: &Arc<Title>,
        outcome: &mut MoveOutcome,
    ) -> Vec<PiecePlacement> {
        let mut damage = self.reader.damage.of(title.id);
        let availability = self.availability();

        let mut target = self.writer.target(title).await;
        outcome.unsettled += target.rows_to_change(title);
        if !title.rows.is_empty() {
            let (title, title_items) = (title.clone(), title.file_count());
            let choose = move || {
                target.choose_stand_ins(&title, availability);
                target
            };
            target = offload(title_items, choose).await;
        }

        let mut placements = target.pieces;
        placements.retain(|placement| {
            let piece = &placement.piece;
            let reported = damage.remove(&piece.hash).unwrap_or_default().bad;
            self.reader.damage.clear(title.id, piece.hash, reported - piece.holders);

            let bad = reported & piece.holders;
            if !placement.is_settled() || !bad.is_empty() || placement.is_short(availability) {
                outcome.unsettled += 1;
            }
            placement.has_work(availability, bad)
        });

        // The remaining damage is to pieces that have left the title.
        for (hash, copies) in damage {
            self.reader.damage.clear(title.id, hash, copies.bad);
        }
        placements
    }

    /// Copies a batch of pieces, and then names their new holders in one commit.
    async fn move_batch(
        &self,
        title: &Arc<Title>,
        roster: &Roster,
        batch: &[PiecePlacement],
        outcome: &mut MoveOutcome,
        meter: &ProgressMeter,
    ) -> Result<(), Error> {
        let _moving = self.moving.lock(title.id).await;
        let mut title_write = self.writer.start_write(title.id).await?;
        let mut moves = Vec::new();
        for placement in batch {
            moves.push(self.move_piece(&title_write, title, placement.clone(), meter));
        }
        let moved: Vec<_> = stream::iter(moves).buffer_unordered(PARALLEL_PIECES).collect().await;

        let Some((transaction, title)) = self.begin_edit(&title_write, &title.name, roster).await?
        else {
            outcome.interrupted = true;
            return Ok(());
        };

        let availability = self.availability();
        let mut new_holders = Vec::new();
        for MovedPiece { mut placement, written, verified } in moved.into_iter().flatten() {
            let uses = placement.uses_in(&title);
            let holders = uses.iter().fold(written, |all, &holders| all | holders);
            let kept = placement.holders_to_keep(holders, availability, holders - verified);
            if uses.iter().any(|&holders| holders != kept) {
                for path in &placement.paths {
                    new_holders.push((path.clone(), placement.piece.hash, kept));
                }
            }

            placement.piece.holders = kept;
            let is_short = placement.is_short(availability);
            let has_bad_copy = !self.bad_copies(title.id, &placement).is_empty();
            if kept == placement.wanted && !is_short && !has_bad_copy {
                outcome.unsettled = outcome.unsettled.saturating_sub(1);
            }
        }

        title_write.changed_nothing = new_holders.is_empty();
        let edit = title.holders_edit(new_holders);
        commit_edit(transaction, title, edit).await
    }

    /// Writes the copies that a piece lacks. If some holders can then be dropped, checks the copies
    /// that will remain. Returns `None` if the piece has left the title or cannot be read.
    async fn move_piece(
        &self,
        title_write: &TitleWrite<'_>,
        title: &Arc<Title>,
        mut placement: PiecePlacement,
        meter: &ProgressMeter,
    ) -> Option<MovedPiece> {
        let _memory = self.writer.reserve_bulk_memory(placement.piece.len).await;

        // Another job may have moved the piece since the batch was planned.
        let uses = placement.uses_in(&*self.catalog.peek().titles.get(&title.name)?.in_memory()?);
        placement.piece.holders = uses.into_iter().reduce(|all, holders| all | holders)?;

        let availability = self.availability();
        let written =
            self.write_copies(title_write, title, &placement, availability, meter).await?;

        let holders = placement.piece.holders | written;
        let kept = placement.holders_to_keep(holders, availability, BackendSet::EMPTY);
        let mut verified = written;
        if kept != holders {
            for member in self.catalog.fleet.among((kept & availability.available) - written) {
                if self.verify_and_report(title.id, &placement.piece, &member).await {
                    verified.insert(member.id);
                }
            }
        }
        Some(MovedPiece { placement, written, verified })
    }

    /// Writes the copies that a piece lacks, and returns the backends that took one. Returns `None`
    /// if the piece cannot be read.
    async fn write_copies(
        &self,
        title_write: &TitleWrite<'_>,
        title: &Arc<Title>,
        placement: &PiecePlacement,
        availability: Availability,
        meter: &ProgressMeter,
    ) -> Option<BackendSet> {
        let piece = &placement.piece;
        let copies_short = placement.copies_short(availability);
        let targets =
            placement.backends_to_write(availability, self.bad_copies(title.id, placement));
        if targets.is_empty() && copies_short == 0 {
            return Some(BackendSet::EMPTY);
        }

        let bytes = self.reader.read_uncached(title, placement.paths.first()?, piece).await.ok()?;
        // The read may have found more bad copies.
        let targets =
            placement.backends_to_write(availability, self.bad_copies(title.id, placement));

        // Stand-ins are used only for a piece with too few holders. Replacing a bad copy adds no
        // holder, so those writes are needed on top.
        let replacements = (targets & piece.holders).len();
        let needed = if copies_short == 0 { 0 } else { copies_short + replacements };

        // Pin only when there is something to write, because a pin restarts the grace period of
        // the piece's orphaned copies.
        let key = title_write.pin(piece.hash).await;
        let (mut written, _) = title_write.write(&key, bytes, targets, needed, piece.holders).await;
        if written.len() < needed || !placement.row_stand_ins.is_subset(written | piece.holders) {
            *self.last_heal_refusal.lock() = Some(Instant::now());
        }

        // Whatever spoiled a copy may spoil its replacement too, which then stays counted as bad.
        for member in self.catalog.fleet.among(written & piece.holders) {
            if self.verify(title.id, piece, &member).await.is_err_and(|error| error.is_damage()) {
                written.remove(member.id);
            }
        }

        self.reader.damage.clear(title.id, piece.hash, written);
        self.copies_written.inc_by(written.len() as u64);
        meter.advance(u64::from(piece.len) * written.len() as u64);
        Some(written)
    }

    /// The backends whose copies of the piece are known to be bad.
    fn bad_copies(&self, title: Id, placement: &PiecePlacement) -> BackendSet {
        self.reader.damage.bad_copies(title, placement.piece.hash)
    }
}
