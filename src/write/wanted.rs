//! What the layout wants for a title's segments: which rows, and which backends for each piece.
//! No I/O.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::catalog::{File, Hash, Piece, Roster, Row, Title};
use crate::ecbc::rows::shards_without_own_backend;
use crate::ecbc::{BackendSet, LayoutKind, Placement};
use crate::manifest::FilePath;

/// The places of a title's segments and rows.
#[derive(Default)]
pub struct Wanted {
    /// The backends for each piece of a segment or of a wanted row. A piece at several positions is
    /// wanted on the backends of them all, so that every window keeps its guarantee.
    pub holders: HashMap<Hash, BackendSet>,
    /// The rows that the title should have, by path.
    pub rows: BTreeMap<FilePath, WantedRow>,
    /// For each data shard of those rows, the paths of its rows.
    pub rows_by_piece: HashMap<Hash, Vec<FilePath>>,
}

/// A row that a title should have. It may not have it yet.
#[derive(Clone)]
pub struct WantedRow {
    /// The data shards, each with the path of a file that has it.
    pub data: Vec<(FilePath, Piece)>,
    /// The backends for each data shard, and then for each parity shard.
    pub backends: Vec<BackendSet>,
}

/// A segment at one place in a track or a recording.
struct Position<'a> {
    number: u64,
    path: &'a FilePath,
    pieces: &'a [Piece],
    /// The backends that hold it unless it is in a row.
    copies: BackendSet,
}

impl Wanted {
    pub fn new(title: &Title, roster: &Roster) -> Self {
        let mut wanted = Self::default();
        let mut positions = Vec::new();
        let mut in_whole_rows = HashSet::new();
        let params = roster.layout.params();
        let has_rows = roster.layout.kind() == LayoutKind::Parity && params.r() > 0;

        for sequence in sequences(title, roster) {
            let width = params.width() as u64;
            let is_same_row = |a: &Position, b: &Position| {
                a.number.checked_add(1) == Some(b.number) && !b.number.is_multiple_of(width)
            };
            for row in sequence.chunk_by(is_same_row) {
                if has_rows && row.len() == params.width() {
                    in_whole_rows.extend(wanted.add_whole_row(row, roster));
                }
            }
            positions.extend(sequence);
        }

        let in_expiring_rows = if has_rows {
            wanted.keep_expiring_rows(title, roster, &positions)
        } else {
            HashSet::new()
        };
        for Position { number, pieces, copies, .. } in positions {
            for piece in pieces {
                let is_in_row = in_whole_rows.contains(&(piece.hash, number))
                    || in_expiring_rows.contains(&piece.hash);
                let holders = if is_in_row { stripe_of(roster, number) } else { copies };
                *wanted.holders.entry(piece.hash).or_default() |= holders;
            }
        }

        for (path, row) in &wanted.rows {
            let stored = title.rows.get(path).map_or(&[][..], Row::shards);
            for (shard, &backends) in stored.iter().zip(&row.backends) {
                *wanted.holders.entry(shard.hash).or_default() |= backends;
            }
        }
        wanted
    }

    /// Adds a row for the first pieces of these segments, one for their second pieces, and so on.
    /// Returns the hash and the segment number of each piece that got a row.
    fn add_whole_row(&mut self, segments: &[Position], roster: &Roster) -> Vec<(Hash, u64)> {
        let parity_places = roster.layout.parity(segments[0].number);
        let most_pieces = segments.iter().map(|segment| segment.pieces.len()).max().unwrap_or(0);

        let mut covered = Vec::new();
        for index in 0..most_pieces {
            let pieces = segments.iter().filter_map(|it| Some((it, it.pieces.get(index)?)));
            let pieces = Vec::from_iter(pieces);
            // The parity of a single piece would take as much room as copies of it.
            if pieces.iter().all(|(_, piece)| piece.hash == pieces[0].1.hash) {
                continue;
            }

            let mut row = WantedRow { data: Vec::new(), backends: Vec::new() };
            for (segment, piece) in pieces {
                row.data.push((segment.path.clone(), piece.clone()));
                row.backends.push(stripe_of(roster, segment.number));
                covered.push((piece.hash, segment.number));
            }
            row.backends
                .extend(parity_places.iter().map(|&place| BackendSet::of(roster.id(place))));
            let path = Row::path(row.data.iter().map(|(_, piece)| piece.hash), parity_places.len());
            self.add_row(path, row);
        }
        covered
    }

    /// Keeps where they are the rows that have lost a segment to expiry, but still protect another.
    /// That costs no I/O, where going back to copies would. Returns the hashes of their data shards.
    fn keep_expiring_rows(
        &mut self,
        title: &Title,
        roster: &Roster,
        positions: &[Position],
    ) -> HashSet<Hash> {
        let mut kept = HashSet::new();
        let others =
            Vec::from_iter(title.rows.iter().filter(|(path, _)| !self.rows.contains_key(*path)));
        if others.is_empty() {
            return kept;
        }
        let listed: HashSet<_> =
            positions.iter().flat_map(|it| it.pieces).map(|it| it.hash).collect();
        let in_files: HashSet<_> = title.content_pieces().map(|piece| piece.hash).collect();

        for (path, row) in others {
            let has_lost_segment = row.data().iter().any(|shard| !listed.contains(&shard.hash));
            let is_needed = row.data().iter().any(|shard| {
                in_files.contains(&shard.hash) && !self.rows_by_piece.contains_key(&shard.hash)
            });
            let backends =
                Vec::from_iter(row.shards().iter().map(|it| it.holders & roster.placed()));
            let survives_enough = row.parity().len() >= roster.layout.params().r()
                && shards_without_own_backend(&backends).is_empty();

            if has_lost_segment && is_needed && survives_enough {
                kept.extend(row.data().iter().map(|shard| shard.hash));
                let data = row.data().iter().map(|shard| (path.clone(), shard.clone())).collect();
                self.add_row(path.clone(), WantedRow { data, backends });
            }
        }
        kept
    }

    /// Adds a row. If the same row is wanted already, it is wanted in both places.
    fn add_row(&mut self, path: FilePath, row: WantedRow) {
        if let Some(same) = self.rows.get_mut(&path) {
            for (backends, more) in same.backends.iter_mut().zip(row.backends) {
                *backends |= more;
            }
            return;
        }
        for (_, piece) in &row.data {
            self.rows_by_piece.entry(piece.hash).or_default().push(path.clone());
        }
        self.rows.insert(path, row);
    }
}

impl WantedRow {
    pub fn parity_backends(&self) -> &[BackendSet] {
        &self.backends[self.data.len()..]
    }

    /// The length of each parity shard, which is that of the longest data shard.
    pub fn parity_len(&self) -> u32 {
        self.data.iter().map(|(_, piece)| piece.len).max().unwrap_or(0)
    }

    /// Whether the row is wanted only on these backends.
    pub fn is_within(&self, backends: BackendSet) -> bool {
        self.backends.iter().all(|wanted| wanted.is_subset(backends))
    }

    /// Whether each of these shards is held by its backends. They may be the data shards alone.
    pub fn is_in_place<'a>(&self, shards: impl IntoIterator<Item = &'a Piece>) -> bool {
        shards
            .into_iter()
            .zip(&self.backends)
            .all(|(shard, backends)| backends.is_subset(shard.holders))
    }
}

/// The segments of each track, and of each rendition of the recording.
fn sequences<'a>(title: &'a Title, roster: &Roster) -> Vec<Vec<Position<'a>>> {
    let copies = |placement: &Placement, number| {
        let parity_places = roster.layout.parity(number).into_iter().collect();
        roster.ids(placement.holders(number) | parity_places)
    };

    let mut sequences = Vec::new();
    for track in &title.tracks {
        // A pushed track has no final length, even once it has ended: its encoder may resume it.
        let length = if track.is_pushed() { None } else { Some(track.numbers().end) };
        let placement = roster.layout.placement(length);
        let positions = track.numbers().zip(&track.segments).map(|(number, segment)| Position {
            number,
            path: &segment.span.path,
            pieces: title.pieces_of(segment),
            copies: copies(&placement, number),
        });
        sequences.push(positions.collect());
    }

    // A recorded segment keeps the place that it had in its track.
    let placement = roster.layout.placement(None);
    for rendition in &title.recording {
        let positions = rendition.segments.iter().map(|segment| Position {
            number: segment.start.number,
            path: &segment.media.path,
            pieces: title.kept.get(&segment.media.path).map_or(&[], File::pieces),
            copies: copies(&placement, segment.start.number),
        });
        sequences.push(positions.collect());
    }
    sequences
}

fn stripe_of(roster: &Roster, segment: u64) -> BackendSet {
    roster.ids(roster.layout.home(segment).into_iter().collect())
}
