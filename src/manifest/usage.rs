//! Running totals for the limits that apply to a whole title.

use super::diagnostic::Diagnostic;
use super::limits::{MAX_PUSHED_URLS, MAX_TITLE_TEXT_BYTES, MAX_TITLE_TRACKS, MAX_TITLE_URLS};

/// How much of each limit a title's manifests have used so far.
///
/// Each `add_` method fails once a limit is passed. Call it before allocating what it counts, so
/// that an oversized title is refused quickly.
#[derive(Debug, Default)]
pub struct TitleUsage {
    /// Whether the lower limit of [`MAX_PUSHED_URLS`] applies.
    is_pushed: bool,
    urls: u64,
    text_bytes: u64,
    tracks: u64,
}

impl TitleUsage {
    /// For one manifest that an encoder has pushed.
    pub fn pushed() -> Self {
        Self { is_pushed: true, ..Self::default() }
    }

    /// Counts `count` URLs of up to `length` bytes each.
    pub fn add_urls(&mut self, count: u64, length: usize) -> Result<(), Diagnostic> {
        add_within_limit(&mut self.urls, count, MAX_TITLE_URLS, "segments and URLs")?;
        if self.is_pushed && self.urls > MAX_PUSHED_URLS {
            return Err(Diagnostic::without_line(format!(
                "it has more than the limit of {MAX_PUSHED_URLS} segments; use a sliding window"
            )));
        }
        self.add_text_bytes(count.saturating_mul(length as u64))
    }

    /// Counts bytes that are read or built, such as those of a manifest or an index.
    pub fn add_text_bytes(&mut self, bytes: u64) -> Result<(), Diagnostic> {
        let what = "bytes of manifests and expanded URLs";
        add_within_limit(&mut self.text_bytes, bytes, MAX_TITLE_TEXT_BYTES, what)
    }

    /// Whether any `add_` method has failed on a limit of the whole title.
    pub fn is_over_limit(&self) -> bool {
        self.urls > MAX_TITLE_URLS
            || self.text_bytes > MAX_TITLE_TEXT_BYTES
            || self.tracks > MAX_TITLE_TRACKS
    }

    /// Counts one playlist or Representation.
    pub fn add_track(&mut self) -> Result<(), Diagnostic> {
        let what = "playlists and Representations";
        add_within_limit(&mut self.tracks, 1, MAX_TITLE_TRACKS, what)
    }
}

/// Checks how many child playlists one playlist names. Each will count as a track when it is read.
pub fn check_playlist_count(count: usize) -> Result<(), Diagnostic> {
    check_total(count as u64, MAX_TITLE_TRACKS, "playlists")
}

fn add_within_limit(used: &mut u64, more: u64, limit: u64, what: &str) -> Result<(), Diagnostic> {
    *used = used.saturating_add(more);
    check_total(*used, limit, what)
}

fn check_total(total: u64, limit: u64, what: &str) -> Result<(), Diagnostic> {
    if total > limit {
        return Err(Diagnostic::without_line(format!(
            "the title has more than the limit of {limit} {what}; split it"
        )));
    }
    Ok(())
}
