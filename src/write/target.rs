//! Where a title's pieces should be, and the step that takes each one there. No I/O.

use std::collections::HashMap;

use crate::catalog::{File, Hash, Piece, Roster, Title};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// One distinct piece of a title.
#[derive(Clone)]
pub struct PiecePlacement {
    /// With the holders of all its uses together.
    pub piece: Piece,
    /// The files that it is a part of.
    pub paths: Vec<FilePath>,
    pub wanted: BackendSet,
    /// Whether its uses all name the same holders.
    uniform: bool,
}

/// A title's distinct pieces, in the order of its files. A piece at several positions is wanted on
/// the holders of them all, so that every window keeps its guarantee.
pub fn placements(title: &Title, roster: &Roster) -> Vec<PiecePlacement> {
    let mut positions: HashMap<Hash, BackendSet> = HashMap::new();
    for track in &title.tracks {
        // A pushed track has no final length, even once it has ended: it may be taken up again.
        let placement = roster.layout.placement(track.floor.is_none().then(|| track.numbers().end));
        for (index, segment) in track.numbers().zip(&track.segments) {
            for piece in title.pieces_of(segment) {
                *positions.entry(piece.hash).or_default() |= roster.ids(placement.holders(index));
            }
        }
    }
    let (mut items, mut seen) = (Vec::<PiecePlacement>::new(), HashMap::new());
    // A file that is on its way out is not worth moving.
    for (path, file) in title.files.iter().filter(|(_, file)| file.expires().is_none()) {
        for piece in file.pieces() {
            let at = *seen.entry(piece.hash).or_insert(items.len());
            if at == items.len() {
                let wanted = positions
                    .get(&piece.hash)
                    .copied()
                    .unwrap_or_else(|| loose(roster, piece.hash));
                items.push(PiecePlacement {
                    piece: piece.clone(),
                    paths: Vec::new(),
                    wanted,
                    uniform: true,
                });
            }
            let item = &mut items[at];
            item.uniform &= item.piece.holders == piece.holders;
            item.piece.holders |= piece.holders;
            if item.paths.last() != Some(path) {
                item.paths.push(path.clone());
            }
        }
    }
    items
}

/// The holders for a piece that has no position in a track.
pub fn loose(roster: &Roster, hash: Hash) -> BackendSet {
    roster.ids(roster.layout.loose(hash.seed()))
}

/// What the mover knows of the backends.
#[derive(Clone, Copy)]
pub struct Availability {
    pub placed: BackendSet,
    pub available: BackendSet,
    pub copies: usize,
}

impl PiecePlacement {
    pub fn is_settled(&self) -> bool {
        self.uniform && self.piece.holders == self.wanted
    }

    /// The holders that `title`, a later version perhaps, names for each use of the piece.
    pub fn uses_in(&self, title: &Title) -> Vec<BackendSet> {
        let pieces =
            self.paths.iter().filter_map(|path| title.files.get(path)).flat_map(File::pieces);
        pieces.filter(|piece| piece.hash == self.piece.hash).map(|piece| piece.holders).collect()
    }

    /// Whether anything can be done for the piece now, given its `bad` copies.
    pub fn has_work(&self, availability: Availability, bad: BackendSet) -> bool {
        let holders = self.piece.holders;
        !self.uniform
            || !self.lacking(availability, bad).is_empty()
            || (self.shortfall(availability) > 0
                && !((availability.placed & availability.available) - holders).is_empty())
            || self.to_keep(holders, availability, bad) != holders
    }

    /// The backends to write to. A bad copy is written again even on a backend that is marked down,
    /// since bad copies may be the very reason for that.
    pub fn lacking(&self, availability: Availability, bad: BackendSet) -> BackendSet {
        ((self.wanted & availability.available) - self.piece.holders)
            | (bad & self.piece.holders & availability.placed)
    }

    /// How many more backends with a place must hold the piece. One that is down still counts: an
    /// outage is no loss.
    pub fn shortfall(&self, availability: Availability) -> usize {
        availability.copies.saturating_sub((self.piece.holders & availability.placed).len())
    }

    /// Which of `holders` to go on naming. Others are let go only for copies that are live and good.
    pub fn to_keep(
        &self,
        holders: BackendSet,
        availability: Availability,
        bad: BackendSet,
    ) -> BackendSet {
        let sound = (holders & availability.available) - bad;
        if self.wanted.is_subset(sound) {
            self.wanted
        } else if (sound & availability.placed).len() >= availability.copies {
            holders & availability.placed
        } else {
            holders
        }
    }
}
