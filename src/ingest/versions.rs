//! Comparing versions of a manifest.

use std::cmp::Ordering;

use crate::manifest::{Listing, Manifest};

/// Which of two versions of a manifest is further on: by the tracks that both have, and then by
/// whether the stream has ended.
pub fn compare(a: &Manifest, b: &Manifest) -> Ordering {
    let edges =
        a.listings.iter().filter_map(|ours| Some(ours.edge.cmp(&listing(b, &ours.id)?.edge)));
    let by_edge = edges.clone().find(|order| order.is_lt()).or(edges.max());
    by_edge.unwrap_or(Ordering::Equal).then(b.live.cmp(&a.live))
}

pub fn listing<'a>(manifest: &'a Manifest, id: &str) -> Option<&'a Listing> {
    manifest.listings.iter().find(|listing| listing.id == id)
}

/// Whether this is a live MPD that lists no segments, because a clock gives their names.
pub fn names_segments_by_clock(manifest: &Manifest) -> bool {
    manifest.live && manifest.listings.is_empty() && manifest.unordered.is_empty()
}
