//! Marks segments of a media playlist as gaps.

use std::collections::HashSet;

use crate::manifest::text;

/// The playlist with `#EXT-X-GAP` put before each of `lines`, which hold segments' URIs.
pub fn mark_gaps(playlist: &[u8], lines: &[u32]) -> Vec<u8> {
    let lines: HashSet<u32> = lines.iter().copied().collect();
    let mut marked = Vec::with_capacity(playlist.len());
    let mut last_ending: &[u8] = b"\n";
    for (number, content, ending) in text::lines(playlist) {
        if lines.contains(&number) {
            marked.extend_from_slice(b"#EXT-X-GAP");
            marked.extend_from_slice(last_ending);
        }
        marked.extend_from_slice(content);
        marked.extend_from_slice(ending);
        last_ending = ending;
    }
    marked
}
