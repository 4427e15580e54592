//! Which backends each piece of a title should be on, and which copies to write or give up so that
//! it gets there. No I/O.

use std::collections::HashMap;

use crate::catalog::{File, Hash, Piece, Roster, Title};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// Where one distinct piece of a title is, and where it should be.
///
/// The same bytes can occur several times in a title. Each occurrence is a *use* of the piece, and
/// has its own list of holders in the catalog.
#[derive(Clone)]
pub struct PiecePlacement {
    /// The piece, with the holders of all its uses together.
    pub piece: Piece,
    /// The paths of the files and staged manifests that use the piece.
    pub paths: Vec<FilePath>,
    /// The backends that the layout wants the piece on.
    pub wanted: BackendSet,
    /// Whether all uses name the same holders.
    uses_agree: bool,
    /// Whether every file that uses the piece is in its grace.
    is_expiring: bool,
}

/// The placements of a title's distinct pieces, in the order of [`Title::stored_files`].
pub fn placements(title: &Title, roster: &Roster) -> Vec<PiecePlacement> {
    let mut placements: Vec<PiecePlacement> = Vec::new();
    let mut index_by_hash = HashMap::new();
    for (path, file) in title.stored_files() {
        for piece in file.pieces() {
            let index = *index_by_hash.entry(piece.hash).or_insert(placements.len());
            if index == placements.len() {
                placements.push(PiecePlacement {
                    piece: piece.clone(),
                    paths: Vec::new(),
                    wanted: BackendSet::EMPTY,
                    uses_agree: true,
                    is_expiring: true,
                });
            }
            placements[index].add_use(path, piece);
            placements[index].is_expiring &= file.expires().is_some();
        }
    }

    let wanted_by_tracks = wanted_by_tracks(title, roster);
    for placement in &mut placements {
        placement.wanted = match wanted_by_tracks.get(&placement.piece.hash) {
            Some(&wanted) => wanted,
            None => wanted_outside_tracks(placement, roster),
        };
    }
    placements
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

/// The backends that the layout wants for each piece of a track's segments. A piece at several
/// positions is wanted on the holders of them all, so that every window keeps its guarantee.
fn wanted_by_tracks(title: &Title, roster: &Roster) -> HashMap<Hash, BackendSet> {
    let mut wanted: HashMap<Hash, BackendSet> = HashMap::new();
    for track in &title.tracks {
        // A pushed track has no final length, even once it has ended: its encoder may resume it.
        let is_pushed = track.floor.is_some();
        let length = if is_pushed { None } else { Some(track.numbers().end) };
        let placement = roster.layout.placement(length);

        for (number, segment) in track.numbers().zip(&track.segments) {
            for piece in title.pieces_of(segment) {
                *wanted.entry(piece.hash).or_default() |= roster.ids(placement.holders(number));
            }
        }
    }

    // A recorded segment keeps the place that it had in its track.
    let placement = roster.layout.placement(None);
    for segment in title.recording.iter().flat_map(|rendition| &rendition.segments) {
        for piece in title.kept.get(&segment.media.path).into_iter().flat_map(File::pieces) {
            let holders = roster.ids(placement.holders(segment.start.number));
            *wanted.entry(piece.hash).or_default() |= holders;
        }
    }
    wanted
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
        self.uses_agree && self.piece.holders == self.wanted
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
        let substitutes = (availability.placed & availability.available) - holders;

        let can_write = !self.backends_to_write(availability, bad).is_empty();
        let can_substitute = self.copies_short(availability) > 0 && !substitutes.is_empty();
        let can_drop_holders = self.holders_to_keep(holders, availability, bad) != holders;
        !self.uses_agree || can_write || can_substitute || can_drop_holders
    }

    /// The wanted backends that have no copy, and the holders whose copies are `bad`.
    ///
    /// A bad copy is written again even if its backend is marked down, because bad copies may be
    /// the reason that it is marked down.
    pub fn backends_to_write(&self, availability: Availability, bad: BackendSet) -> BackendSet {
        let without_copy = (self.wanted & availability.available) - self.piece.holders;
        let with_bad_copy = bad & self.piece.holders & availability.placed;
        without_copy | with_bad_copy
    }

    /// How many more copies the piece needs on backends that are not draining. A holder that is
    /// down still counts until it is dead, because an outage loses no data.
    pub fn copies_short(&self, availability: Availability) -> usize {
        let placed_holders = (self.piece.holders & availability.placed) - availability.dead;
        availability.copies.saturating_sub(placed_holders.len())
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
        if self.wanted.is_subset(readable) {
            self.wanted
        } else if (readable & availability.placed).len() >= availability.copies {
            holders & availability.placed
        } else {
            holders
        }
    }

    /// Records that the file at `path` uses the piece, with the holders that `piece` names.
    fn add_use(&mut self, path: &FilePath, piece: &Piece) {
        if self.piece.holders != piece.holders {
            self.uses_agree = false;
        }
        self.piece.holders |= piece.holders;
        if self.paths.last() != Some(path) {
            self.paths.push(path.clone());
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::backend::Spec;
    use crate::catalog::{Edit, Id, PushRecord, StagedManifest};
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
            assert_eq!(placements(&title, &roster)[0].wanted, wanted, "{holders:?}");
        }

        title.files.insert(path("lasting.ts"), pushed_file(elsewhere, None));
        assert_eq!(placements(&title, &roster)[0].wanted, by_hash);
    }

    #[test]
    fn a_staged_manifest_is_placed_and_takes_new_holders() {
        let roster = roster();
        let file = pushed_file(BackendSet::of(5), None);
        let staged = StagedManifest { path: path("live.m3u8"), file };
        let mut title = empty_title();
        title.apply(Edit { staged: vec![(1, Some(staged))], ..Edit::default() });

        let placement = placements(&title, &roster).remove(0);
        assert_eq!(placement.uses_in(&title), [BackendSet::of(5)]);
        assert!(!placement.is_settled());

        let holders = vec![(path("live.m3u8"), placement.piece.hash, placement.wanted)];
        title.apply(title.holders_edit(holders));
        assert!(placements(&title, &roster)[0].is_settled());
    }
}
