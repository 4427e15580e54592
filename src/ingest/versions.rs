//! Looking into the versions of a pushed manifest, and comparing them.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};

use super::parsed::ParsedManifest;
use crate::manifest::{FilePath, ListedSegment, ListedTrack, Manifest};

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

/// The number under which a manifest lists each file, or the last one if it lists a file twice.
pub fn segment_numbers(manifest: &Manifest) -> HashMap<&FilePath, u64> {
    let mut numbers = HashMap::new();
    for listing in &manifest.listings {
        for (index, entry) in listing.entries.iter().enumerate() {
            numbers.insert(&entry.span.path, listing.first_number.saturating_add(index as u64));
        }
    }
    numbers
}

/// The init segments and the assets, such as keys, that a manifest refers to.
pub fn supporting_files(manifest: &Manifest) -> HashSet<&FilePath> {
    let init_segments = entries(manifest).filter_map(|entry| entry.init.as_ref());
    init_segments.map(|init| &init.path).chain(&manifest.assets).collect()
}

/// Whether this is a live MPD that lists no segments, because players work out their names from the
/// time of day.
pub fn names_segments_by_clock(manifest: &Manifest) -> bool {
    manifest.live && manifest.listings.is_empty() && manifest.unordered.is_empty()
}

/// The files that a manifest refers to, other than playlists. A file may come more than once.
pub fn referenced_files(manifest: &Manifest) -> impl Iterator<Item = &FilePath> {
    let mut paths = Vec::new();
    for listing in &manifest.listings {
        for entry in listing.entries.iter().chain(&listing.tail) {
            paths.push(&entry.span.path);
            paths.extend(entry.init.as_ref().map(|init| &init.path));
        }
    }
    paths.into_iter().chain(&manifest.assets).chain(&manifest.unordered)
}

/// The files that any of `manifests` refers to, other than playlists.
pub fn files_named_by<'a>(
    manifests: impl Iterator<Item = &'a ParsedManifest>,
) -> HashSet<&'a FilePath> {
    manifests.flat_map(|parsed| referenced_files(parsed)).collect()
}

/// Whether `new` is live, and starts with another segment than `old`.
pub fn window_has_moved(old: &Manifest, new: &Manifest) -> bool {
    match (entries(old).next(), entries(new).next()) {
        (Some(before), Some(after)) => new.live && before.span != after.span,
        _ => false,
    }
}
