//! Which rows a title can give up, and which copies of the pieces in rows. No I/O.
//!
//! A release relies only on copies and rows that the layout wants, and never gives up one of those.
//! So releases are safe in any order and in any combination.

use std::collections::HashMap;

use super::target::{PiecePlacement, Target};
use crate::catalog::{Edit, Hash, Piece, Title};
use crate::ecbc::BackendSet;
use crate::manifest::FilePath;

/// Something that a title no longer needs.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum Surplus {
    Row(FilePath),
    /// The copies of this piece on backends where it is not wanted.
    Copies(Hash),
}

/// A surplus, and what makes it safe to give up.
pub struct Release {
    pub surplus: Surplus,
    /// The pieces that must first be read back, each from all its `holders`.
    pub relies_on: Vec<Piece>,
}

impl Target {
    /// All that `title` can give up, going by the holders that the catalog names, while only these
    /// backends are `available`.
    pub fn releases(&self, title: &Title, available: BackendSet) -> Vec<Release> {
        // A piece that repeats may be in thousands of rows.
        let mut known = HashMap::new();
        let mut protection_of = |placement: &PiecePlacement| {
            let work_out = || self.protection(title, placement, available);
            known.entry(placement.piece.hash).or_insert_with(work_out).clone()
        };

        let mut releases = Vec::new();
        for (path, row) in title.rows.iter().filter(|(path, _)| !self.is_wanted(path)) {
            let shards = row.shards().iter().filter_map(|shard| self.piece(shard.hash));
            let protections: Option<Vec<_>> =
                shards.filter(|it| it.is_content).map(&mut protection_of).collect();
            if let Some(protections) = protections {
                let surplus = Surplus::Row(path.clone());
                releases.push(Release { surplus, relies_on: protections.concat() });
            }
        }

        for placement in self.pieces.iter().filter(|it| it.piece.holders != it.wanted) {
            let hash = placement.piece.hash;
            // A row that is not wanted needs its shards where they are, for as long as it exists.
            if title.rows.have(hash)
                && title.rows.with(hash).all(|(path, _)| self.is_wanted(path))
                && let Some(relies_on) = protection_of(placement)
            {
                releases.push(Release { surplus: Surplus::Copies(hash), relies_on });
            }
        }
        releases
    }

    /// The edit that gives up these things.
    pub fn release_edit(&self, title: &Title, surpluses: Vec<Surplus>) -> Edit {
        let mut rows = Vec::new();
        let mut holders = Vec::new();
        for surplus in surpluses {
            match surplus {
                Surplus::Row(path) => rows.push((path, None)),
                Surplus::Copies(hash) => {
                    let Some(PiecePlacement { paths, wanted, .. }) = self.piece(hash) else {
                        continue;
                    };
                    holders.extend(paths.iter().map(|path| (path.clone(), hash, *wanted)));
                }
            }
        }
        Edit { rows, ..title.holders_edit(holders) }
    }

    /// The copies with which a piece survives r failures in the way that the layout wants. Returns
    /// `None` unless the piece and each of its wanted rows are in place, on `available` backends.
    fn protection(
        &self,
        title: &Title,
        placement: &PiecePlacement,
        available: BackendSet,
    ) -> Option<Vec<Piece>> {
        let PiecePlacement { piece, wanted, common_holders, .. } = placement;
        if !wanted.is_subset(*common_holders & available) {
            return None;
        }
        let mut paths = self.wanted.rows_by_piece.get(&piece.hash).into_iter().flatten();
        if !paths.all(|path| title.rows.get(path).is_some()) {
            return None;
        }

        let mut copies = vec![Piece { holders: *wanted, ..piece.clone() }];
        for (path, row) in title.rows.with(piece.hash) {
            let Some(wanted_row) = self.wanted.rows.get(path) else { continue };
            if !wanted_row.is_in_place(row.shards()) || !wanted_row.is_within(available) {
                return None;
            }
            // One good row is enough.
            if copies.len() == 1 {
                let shards = row.shards().iter().zip(&wanted_row.backends);
                copies.extend(shards.map(|(shard, &holders)| Piece { holders, ..shard.clone() }));
            }
        }
        Some(copies)
    }

    fn is_wanted(&self, row: &FilePath) -> bool {
        self.wanted.rows.contains_key(row)
    }
}
