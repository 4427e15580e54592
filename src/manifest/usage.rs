//! Running totals for the limits that apply to a whole title.

use super::diagnostic::Diagnostic;
use super::limits::{MAX_PUSHED_URLS, MAX_TITLE_TEXT_BYTES, MAX_TITLE_TRACKS, MAX_TITLE_URLS};

/// What a title's manifests have claimed so far. Claim first and allocate after, so that a
/// refusal is quick.
#[derive(Debug, Default)]
pub struct TitleUsage {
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

    /// Claims `count` URLs of up to `length` bytes each.
    pub fn add_urls(&mut self, count: u64, length: usize) -> Result<(), Diagnostic> {
        add_within_limit(&mut self.urls, count, MAX_TITLE_URLS, "segments and URLs")?;
        if self.is_pushed && self.urls > MAX_PUSHED_URLS {
            return Err(Diagnostic::without_line(format!(
                "it has more than the limit of {MAX_PUSHED_URLS} segments; use a sliding window"
            )));
        }
        self.add_text_bytes(count.saturating_mul(length as u64))
    }

    pub fn add_text_bytes(&mut self, bytes: u64) -> Result<(), Diagnostic> {
        let what = "bytes of manifests and expanded URLs";
        add_within_limit(&mut self.text_bytes, bytes, MAX_TITLE_TEXT_BYTES, what)
    }

    /// Claims one playlist or Representation.
    pub fn add_track(&mut self) -> Result<(), Diagnostic> {
        let what = "playlists and Representations";
        add_within_limit(&mut self.tracks, 1, MAX_TITLE_TRACKS, what)
    }
}

/// The playlists that one playlist names, each of which will be a track.
pub fn check_playlist_count(count: usize) -> Result<(), Diagnostic> {
    add_within_limit(&mut 0, count as u64, MAX_TITLE_TRACKS, "playlists")
}

fn add_within_limit(used: &mut u64, more: u64, limit: u64, what: &str) -> Result<(), Diagnostic> {
    *used = used.saturating_add(more);
    if *used > limit {
        return Err(Diagnostic::without_line(format!(
            "the title has more than the limit of {limit} {what}; split it"
        )));
    }
    Ok(())
}
