//! Which pushed files are still needed, and how long the others stay.

use std::time::Duration;

use super::state::{IngestState, push_record};
use super::versions;
use crate::catalog::{File, PushRecord, Title};
use crate::manifest::{FilePath, ListedTrack, Manifest};

/// The grace of files under a live manifest that lists no segments, and so has no window to go by.
const UNLISTED_GRACE: Duration = Duration::from_secs(60);

/// When the passing of time may next change a title, in microseconds since 1970.
pub fn next_event(title: &Title) -> Option<u64> {
    // A staged manifest has several timeouts, so it is checked on every tick.
    if !title.staged.is_empty() {
        return Some(0);
    }
    title.files.values().filter_map(File::expires).min()
}

/// The files that a manifest refers to, other than playlists.
pub fn referenced_files(manifest: &Manifest) -> Vec<&FilePath> {
    let mut paths = Vec::new();
    for listing in &manifest.listings {
        for entry in listing.entries.iter().chain(&listing.tail) {
            paths.push(&entry.span.path);
            if let Some(init) = &entry.init {
                paths.push(&init.path);
            }
        }
    }
    paths.extend(&manifest.assets);
    paths.extend(&manifest.unordered);
    paths
}

/// A path without its digits. All the segments of a track have the same pattern.
pub fn name_pattern(path: &FilePath) -> String {
    path.as_str().replace(|c: char| c.is_ascii_digit(), "")
}

/// Returns a test for the earlier segments of the track that has `segment`: files with the same
/// name pattern that were pushed before it, and are not expiring yet.
pub fn is_earlier_segment(
    state: &IngestState,
    segment: &FilePath,
) -> impl Fn(&FilePath, &File) -> bool + use<> {
    let stamp = state.file(segment).map_or(0, |file| push_record(file).stamp);
    let pattern = name_pattern(segment);
    move |path, file| {
        let Some(record) = &file.pushed else {
            return false;
        };
        record.expires.is_none() && record.stamp < stamp && name_pattern(path) == pattern
    }
}

/// The segments that lie behind the window of `listing`, if that has moved since the version `old`.
/// This finds the segments that no served version ever named. It leaves out other files, such as a
/// poster, which stay until they are deleted.
pub fn behind_window(
    state: &IngestState,
    listing: &ListedTrack,
    old: Option<&Manifest>,
) -> Vec<FilePath> {
    let old_listing = old.and_then(|old| versions::listing(old, &listing.id));
    let old_first = old_listing.and_then(|listing| listing.entries.first());
    let (Some(old_first), Some(first)) = (old_first, listing.entries.first()) else {
        return Vec::new();
    };
    if old_first.span == first.span {
        return Vec::new();
    }

    let is_earlier = is_earlier_segment(state, &first.span.path);
    let earlier = state.title.files.iter().filter(|(path, file)| is_earlier(path, file));
    earlier.map(|(path, _)| path.clone()).collect()
}

/// How long a segment stays after it has left `manifest`: the length of the window plus that of one
/// segment (RFC 8216, section 6.2.2). For DASH the window is the time-shift buffer.
pub fn grace(manifest: &Manifest) -> Duration {
    let window = manifest.listings.iter().map(total_duration).max().unwrap_or_default();
    if window.is_zero() && manifest.live {
        return UNLISTED_GRACE;
    }
    window.saturating_add(manifest.segment_duration.unwrap_or_default())
}

fn total_duration(listing: &ListedTrack) -> Duration {
    listing
        .entries
        .iter()
        .map(|entry| entry.duration)
        .fold(Duration::ZERO, Duration::saturating_add)
}

/// A copy of `file` that expires at the given time, or never.
pub fn with_expiry(file: &File, expires: Option<u64>) -> File {
    let mut copy = file.clone();
    copy.pushed = Some(PushRecord { expires, ..push_record(file) }.into());
    copy
}
