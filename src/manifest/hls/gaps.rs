//! Marks segments of a media playlist as gaps.

use std::collections::HashSet;

use crate::manifest::text;

/// Returns the playlist with an `#EXT-X-GAP` tag before each of `uri_lines`, which are the line
/// numbers of segment URIs. Every other byte is unchanged.
pub fn mark_gaps(playlist: &[u8], uri_lines: &[u32]) -> Vec<u8> {
    let uri_lines: HashSet<u32> = uri_lines.iter().copied().collect();
    let mut marked = Vec::with_capacity(playlist.len());
    // A new tag ends like the line before it, because the URI's own line may have no ending.
    let mut previous_ending: &[u8] = b"\n";
    for line in text::lines(playlist) {
        if uri_lines.contains(&line.number) {
            marked.extend_from_slice(b"#EXT-X-GAP");
            marked.extend_from_slice(previous_ending);
        }
        marked.extend_from_slice(line.content);
        marked.extend_from_slice(line.ending);
        previous_ending = line.ending;
    }
    marked
}
