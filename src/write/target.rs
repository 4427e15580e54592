//! Which backends each piece of a title should be on, and which copies to write or give up so that
//! it gets there. No I/O.

use std::collections::HashMap;

use super::wanted::Wanted;
use crate::catalog::{Hash, Piece, Roster, Title};
use crate::ecbc::BackendSet;
use crate::ecbc::rows::shards_without_own_backend;
use crate::manifest::FilePath;

/// Where a title's pieces are, and where they should be.
pub struct Target {
    /// The distinct pieces, in the order of [`Title::stored_files`].
    pub pieces: Vec<PiecePlacement>,
    pub wanted: Wanted,
    index_by_hash: HashMap<Hash, usize>,
}

/// Where one distinct piece of a title is, and where it should be.
///
/// The same bytes can occur several times in a title. Each occurrence is a *use* of the piece, and
/// has its own list of holders in the catalog.
#[derive(Clone)]
pub struct PiecePlacement {
    /// The piece, with the holders of all its uses together.
    pub piece: Piece,
    /// The paths of the files, staged manifests and rows that use the piece.
    pub paths: Vec<FilePath>,
    /// The backends that the layout wants the piece on.
    pub wanted: BackendSet,
    /// The holders that every use names.
    pub common_holders: BackendSet,
    /// Whether anything but a row uses the piece.
    pub is_content: bool,
    /// Whether the piece is in a row, or should be. Only a [`Release`](super::Release) may then take
    /// copies from it, since other pieces depend on them.
    is_shard: bool,
    /// Whether the piece must have r+1 copies, because no row protects it for good.
    needs_copies: bool,
    /// The backends that are to take the piece because its row is short of backends.
    pub row_stand_ins: BackendSet,
    /// Whether every file that uses the piece is in its grace.
    is_expiring: bool,
}

impl Target {
    pub fn new(title: &Title, roster: &Roster) -> Self {
        let wanted = Wanted::new(title, roster);
        let mut target = Self { pieces: Vec::new(), wanted, index_by_hash: HashMap::new() };
        for (path, file) in title.content_files() {
            for piece in file.pieces() {
                let placement = target.add_use(path, piece);
                placement.is_content = true;
                placement.is_expiring &= file.expires().is_some();
            }
        }
        for (path, row) in title.rows.iter() {
            for shard in row.shards() {
                target.add_use(path, shard);
            }
        }

        for placement in &mut target.pieces {
            let hash = placement.piece.hash;
            placement.wanted = match target.wanted.holders.get(&hash) {
                Some(&wanted) => wanted,
                None if placement.is_content => wanted_outside_tracks(placement, roster),
                None => BackendSet::EMPTY,
            };

            // These may be different rows. The old one then protects the piece until the new one does.
            let has_row = title.rows.have(hash);
            let wants_row = target.wanted.rows_by_piece.contains_key(&hash)
                || title.rows.with(hash).any(|(path, _)| target.wanted.rows.contains_key(path));
            placement.is_shard = has_row || wants_row;
            placement.needs_copies = placement.is_content && !(has_row && wants_row);
        }
        target
    }

    pub fn piece(&self, hash: Hash) -> Option<&PiecePlacement> {
        self.pieces.get(*self.index_by_hash.get(&hash)?)
    }

    /// Whether the title has exactly the rows and the holders that the layout wants.
    pub fn is_settled(&self, title: &Title) -> bool {
        self.rows_to_change(title) == 0 && self.pieces.iter().all(PiecePlacement::is_settled)
    }

    /// The number of rows that the title lacks, and of those that it should not have.
    pub fn rows_to_change(&self, title: &Title) -> usize {
        let right = self.wanted.rows.keys().filter(|path| title.rows.get(path).is_some()).count();
        self.wanted.rows.len() + title.rows.len() - 2 * right
    }

    /// Finds a backend for each shard that has none of its own but dead or draining ones. It must
    /// be one that holds nothing else of the row, or the row would be no safer.
    pub fn choose_stand_ins(&mut self, title: &Title, availability: Availability) {
        let Availability { placed, available, dead, .. } = availability;
        for (path, row) in title.rows.iter() {
            let mut holders = Vec::from_iter(row.shards().iter().map(|shard| shard.holders - dead));
            // A row that is on its way out is healed too, but is not moved off a draining backend.
            let backends = self.wanted.rows.get(path).map_or(&[][..], |wanted| &wanted.backends);
            for (holders, &backends) in holders.iter_mut().zip(backends) {
                *holders = (*holders | (backends & available)) & placed;
            }

            let mut free = holders.iter().fold(placed & available, |free, &used| free - used);
            for index in shards_without_own_backend(&holders) {
                // The choice is random, so that the next try can avoid a backend that is full.
                let Some(stand_in) = fastrand::choice(free) else { break };
                free.remove(stand_in);
                if let Some(&index) = self.index_by_hash.get(&row.shards()[index].hash) {
                    self.pieces[index].row_stand_ins.insert(stand_in);
                }
            }
        }
    }

    /// Records that the file or the row at `path` uses `piece`, with the holders that it names.
    fn add_use(&mut self, path: &FilePath, piece: &Piece) -> &mut PiecePlacement {
        let index = *self.index_by_hash.entry(piece.hash).or_insert(self.pieces.len());
        if index == self.pieces.len() {
            self.pieces.push(PiecePlacement {
                piece: piece.clone(),
                paths: Vec::new(),
                wanted: BackendSet::EMPTY,
                common_holders: piece.holders,
                is_content: false,
                is_shard: false,
                needs_copies: true,
                row_stand_ins: BackendSet::EMPTY,
                is_expiring: true,
            });
        }

        let placement = &mut self.pieces[index];
        placement.piece.holders |= piece.holders;
        placement.common_holders &= piece.holders;
        if placement.paths.last() != Some(path) {
            placement.paths.push(path.clone());
        }
        placement
    }
}

/// The backends that a piece with no position in a track should be on.
///
/// An expiring piece stays where it is, if that gives it r+1 copies on backends that are not
/// draining. Otherwise every live segment would be copied once more as it left its track.
fn wanted_outside_tracks(placement: &PiecePlacement, roster: &Roster) -> BackendSet {
    let placed_holders = placement.piece.holders & roster.placed();
    if placement.is_expiring && placed_holders.len() >= roster.copies() {
        placed_holders
    } else {
        holders_outside_tracks(roster, placement.piece.hash)
    }
}

/// The backends that the layout wants for a piece with no position in a track, such as a manifest.
pub fn holders_outside_tracks(roster: &Roster, hash: Hash) -> BackendSet {
    roster.ids(roster.layout.loose(hash.seed()))
}

/// Which backends the mover can use at this moment, and how many copies a piece needs.
#[derive(Clone, Copy, PartialEq)]
pub struct Availability {
    /// The backends that have a place in the layout, which is all but the draining ones.
    pub placed: BackendSet,
    /// The backends that are up or slow.
    pub available: BackendSet,
    /// The backends that have been unavailable for so long that their copies no longer count.
    pub dead: BackendSet,
    /// The fewest copies that a piece must have: r+1.
    pub copies: usize,
}

impl PiecePlacement {
    /// Whether every use of the piece names exactly the backends that the layout wants.
    pub fn is_settled(&self) -> bool {
        self.common_holders == self.wanted && self.piece.holders == self.wanted
    }

    /// The holders that `title` names for each use of the piece. The title may be a later version
    /// than the one that this placement was made from.
    pub fn uses_in(&self, title: &Title) -> Vec<BackendSet> {
        let uses = self.paths.iter().flat_map(|path| title.uses_at(path, self.piece.hash));
        uses.map(|piece| piece.holders).collect()
    }

    /// Whether the mover can do anything for the piece now. `bad` are the holders whose copies are
    /// missing or corrupt.
    pub fn has_work(&self, availability: Availability, bad: BackendSet) -> bool {
        let holders = self.piece.holders;
        let stand_ins = (availability.placed & availability.available) - holders;

        let can_write = !self.backends_to_write(availability, bad).is_empty();
        let can_use_stand_in = self.copies_short(availability) > 0 && !stand_ins.is_empty();
        let can_drop_holders = self.holders_to_keep(holders, availability, bad) != holders;
        self.common_holders != holders || can_write || can_use_stand_in || can_drop_holders
    }

    /// The wanted backends that have no copy, and the holders whose copies are `bad`.
    ///
    /// A bad copy is written again even if its backend is marked down, because bad copies may be
    /// the reason that it is marked down.
    pub fn backends_to_write(&self, availability: Availability, bad: BackendSet) -> BackendSet {
        let without_copy =
            ((self.wanted | self.row_stand_ins) & availability.available) - self.piece.holders;
        let with_bad_copy = bad & self.piece.holders & availability.placed;
        without_copy | with_bad_copy
    }

    /// How many more copies the piece needs on backends that are not draining. A holder that is
    /// down still counts until it is dead, because an outage loses no data.
    pub fn copies_short(&self, availability: Availability) -> usize {
        let needed = if self.needs_copies { availability.copies } else { 0 };
        let placed_holders = (self.piece.holders & availability.placed) - availability.dead;
        needed.saturating_sub(placed_holders.len())
    }

    /// Whether the piece lacks a copy that it needs to survive r failures, or that its row needs.
    pub fn is_short(&self, availability: Availability) -> bool {
        self.copies_short(availability) > 0 || !self.row_stand_ins.is_subset(self.piece.holders)
    }

    /// Which of `holders` the catalog should go on naming. A holder is dropped only when enough
    /// other copies are both good and on available backends.
    pub fn holders_to_keep(
        &self,
        holders: BackendSet,
        availability: Availability,
        bad: BackendSet,
    ) -> BackendSet {
        let readable = (holders & availability.available) - bad;
        if self.is_shard {
            holders
        } else if self.wanted.is_subset(readable) {
            self.wanted
        } else if (readable & availability.placed).len() >= availability.copies {
            holders & availability.placed
        } else {
            holders
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Spec;
    use crate::catalog::{Edit, File, Id, PushRecord, StagedManifest};
    use crate::ecbc::{Layout, LayoutKind, Params};

    /// Five backends with r = 1.
    fn roster() -> Roster {
        let layout = Layout::new(LayoutKind::Consecutive, Params::new(4, 1, 1).unwrap(), None);
        Roster::new(layout.unwrap(), (0..5).map(Spec::Emulated))
    }

    fn empty_title() -> Title {
        Title::new("live".parse().unwrap(), Id::random())
    }

    fn path(text: &str) -> FilePath {
        text.to_string().try_into().unwrap()
    }

    fn pushed_file(holders: BackendSet, expires: Option<u64>) -> File {
        let mut file = File::new(vec![Piece { holders, ..Piece::of(b"pushed") }]);
        file.pushed = Some(PushRecord { expires, ..PushRecord::default() }.into());
        file
    }

    #[test]
    fn an_expiring_piece_moves_only_for_lack_of_copies_or_for_a_lasting_use() {
        let roster = roster();
        let by_hash = holders_outside_tracks(&roster, Piece::of(b"pushed").hash);
        let elsewhere: BackendSet = (roster.placed() - by_hash).iter().take(2).collect();
        let one_backend: BackendSet = elsewhere.iter().take(1).collect();
        let unplaced = BackendSet::of(5);

        let mut title = empty_title();
        for (holders, wanted) in [
            (one_backend, by_hash),
            (one_backend | unplaced, by_hash),
            (elsewhere | unplaced, elsewhere),
            (elsewhere, elsewhere),
        ] {
            title.files.insert(path("old.ts"), pushed_file(holders, Some(1)));
            assert_eq!(Target::new(&title, &roster).pieces[0].wanted, wanted, "{holders:?}");
        }

        title.files.insert(path("lasting.ts"), pushed_file(elsewhere, None));
        assert_eq!(Target::new(&title, &roster).pieces[0].wanted, by_hash);
    }

    #[test]
    fn a_staged_manifest_is_placed_and_takes_new_holders() {
        let roster = roster();
        let file = pushed_file(BackendSet::of(5), None);
        let staged = StagedManifest { path: path("live.m3u8"), file };
        let mut title = empty_title();
        title.apply(Edit { staged: vec![(1, Some(staged))], ..Edit::default() });

        let placement = Target::new(&title, &roster).pieces.remove(0);
        assert_eq!(placement.uses_in(&title), [BackendSet::of(5)]);
        assert!(!placement.is_settled());

        let holders = vec![(path("live.m3u8"), placement.piece.hash, placement.wanted)];
        title.apply(title.holders_edit(holders));
        assert!(Target::new(&title, &roster).pieces[0].is_settled());
    }
}
