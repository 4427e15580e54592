//! Looking into the versions of a pushed manifest, and comparing them.

use std::cmp::Ordering;

use crate::manifest::{ListedSegment, ListedTrack, Manifest};

/// Orders two versions of a manifest by how far the stream has got in each.
///
/// Only the tracks that both have count. `a` is behind if any of them is behind, and otherwise ahead
/// if any is ahead. If all are level, a version that ends the stream is ahead of one that does not.
pub fn compare(a: &Manifest, b: &Manifest) -> Ordering {
    let mut by_tracks = Ordering::Equal;
    for in_a in &a.listings {
        let Some(in_b) = listing(b, &in_a.id) else {
            continue;
        };
        match in_a.edge.cmp(&in_b.edge) {
            Ordering::Less => return Ordering::Less,
            Ordering::Greater => by_tracks = Ordering::Greater,
            Ordering::Equal => {}
        }
    }

    let a_has_ended = !a.live;
    let b_has_ended = !b.live;
    by_tracks.then(a_has_ended.cmp(&b_has_ended))
}

/// The listing of the track `id` in a manifest.
pub fn listing<'a>(manifest: &'a Manifest, id: &str) -> Option<&'a ListedTrack> {
    manifest.listings.iter().find(|listing| listing.id == id)
}

/// The entries of all the listings in a manifest, gaps included.
pub fn entries(manifest: &Manifest) -> impl Iterator<Item = &ListedSegment> {
    manifest.listings.iter().flat_map(|listing| &listing.entries)
}

/// Whether this is a live MPD that lists no segments, because players work out their names from the
/// time of day.
pub fn names_segments_by_clock(manifest: &Manifest) -> bool {
    manifest.live && manifest.listings.is_empty() && manifest.unordered.is_empty()
}
