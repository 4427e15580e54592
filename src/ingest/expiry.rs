//! Which pushed files are still needed, and for how long.

use std::time::Duration;

use super::state::push_record;
use crate::catalog::{File, PushRecord, Title};
use crate::manifest::{FilePath, Listing, Manifest};

/// The grace under a live manifest that lists no segments, because a clock gives their names.
const UNLISTED_GRACE: Duration = Duration::from_secs(60);

/// When time alone may next change a title, in microseconds since 1970.
pub fn next_event(title: &Title) -> Option<u64> {
    let staged = (!title.staged.is_empty()).then_some(0);
    staged.or_else(|| title.files.values().filter_map(File::expires).min())
}

/// The files other than playlists that a manifest refers to.
pub fn referenced_files(manifest: &Manifest) -> impl Iterator<Item = &FilePath> {
    let entries =
        manifest.listings.iter().flat_map(|listing| listing.entries.iter().chain(&listing.tail));
    let spans = entries.flat_map(|entry| [Some(&entry.span), entry.init.as_deref()]).flatten();
    spans.map(|span| &span.path).chain(&manifest.assets).chain(&manifest.unordered)
}

/// A path without its numbers, which is the same for all the segments of a track.
pub fn name_pattern(path: &FilePath) -> String {
    path.as_str().replace(|c: char| c.is_ascii_digit(), "")
}

/// How long a segment stays after it has left `manifest`: its own length and the playlist's (RFC
/// 8216, section 6.2.2), which for DASH is the time-shift buffer.
pub fn grace(manifest: &Manifest) -> Duration {
    let length = |listing: &Listing| {
        listing.entries.iter().fold(Duration::ZERO, |sum, entry| sum.saturating_add(entry.duration))
    };
    match manifest.listings.iter().map(length).max().unwrap_or_default() {
        Duration::ZERO if manifest.live => UNLISTED_GRACE,
        window => window.saturating_add(manifest.segment_duration.unwrap_or_default()),
    }
}

pub fn with_expiry(file: &File, expires: Option<u64>) -> File {
    let mut file = file.clone();
    file.pushed = Some(PushRecord { expires, ..push_record(&file) }.into());
    file
}
