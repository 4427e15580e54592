//! How a title's pieces should be protected, and how well they are. Both are worked out here by
//! brute force, so that the audit does not depend on the code that it checks.

use std::collections::HashMap;

use super::films::Film;
use crate::catalog::{Hash, Piece, Roster, Title};
use crate::ecbc::reed_solomon::ShardBuilder;
use crate::ecbc::{BackendSet, LayoutKind};

/// The places of each segment of `film`, and of each parity piece that it should have.
pub fn expected_places(film: &Film, roster: &Roster) -> HashMap<Hash, BackendSet> {
    let layout = roster.layout;
    let (width, r) = (layout.params().width(), layout.params().r());
    let placement = layout.placement(Some(film.segments.len() as u64));
    let bytes_of = |letter| &film.files[&format!("{letter}.ts")].bytes[..];
    let segments = Vec::from_iter((0..).zip(film.segments.chars().map(bytes_of)));

    let mut places: HashMap<Hash, BackendSet> = HashMap::new();
    for row in segments.chunks(width) {
        let parity_places = layout.parity(row[0].0);
        let has_parity = layout.kind() == LayoutKind::Parity
            && r > 0
            && row.len() == width
            && row.iter().any(|(_, bytes)| *bytes != row[0].1);
        for &(number, bytes) in row {
            let copies = parity_places.iter().copied().filter(|_| !has_parity).collect();
            *places.entry(Piece::of(bytes).hash).or_default() |= placement.holders(number) | copies;
        }

        if has_parity {
            let len = row.iter().map(|(_, bytes)| bytes.len()).max().unwrap();
            let mut builder = ShardBuilder::for_parity(width, r, len);
            for (source, (_, bytes)) in row.iter().enumerate() {
                builder.add(source, 0, bytes);
            }
            for (parity, place) in builder.finish().iter().zip(parity_places) {
                places.entry(Piece::of(parity).hash).or_default().insert(place);
            }
        }
    }
    places
}

/// Whether `piece` can be read or rebuilt whichever `failures` backends are lost.
pub fn survives(title: &Title, piece: &Piece, roster: &Roster, failures: usize) -> bool {
    piece.holders.len() > failures || survives_without(title, piece, roster.all(), failures)
}

fn survives_without(title: &Title, piece: &Piece, left: BackendSet, failures: usize) -> bool {
    if failures > 0 {
        let without = |id| survives_without(title, piece, left - BackendSet::of(id), failures - 1);
        return left.iter().all(without);
    }
    let is_left = |piece: &&Piece| !(piece.holders & left).is_empty();
    is_left(&piece)
        || title.rows.iter().any(|(_, row)| {
            row.shards().iter().any(|shard| shard.hash == piece.hash)
                && row.shards().iter().filter(is_left).count() >= row.data().len()
        })
}
