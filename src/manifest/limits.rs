//! How much a manifest may claim. `docs/titles.md` lists these for users.

use super::error::Fault;

/// The size of one manifest.
pub const MAX_MANIFEST_BYTES: u64 = 64 << 20;
/// Eleven days of one-second segments.
pub const MAX_TRACK_SEGMENTS: u64 = 1_000_000;
pub const MAX_PATH_BYTES: usize = 1024;
/// Generous, because `data:` URLs carry whole DRM headers and init segments.
pub const MAX_URL_BYTES: usize = 64 << 10;
pub const MAX_VARIABLES: usize = 1000;
pub const MAX_TEMPLATE_IDENTIFIERS: usize = 32;
pub const MAX_TEMPLATE_WIDTH: usize = 64;
pub const MAX_XML_DEPTH: usize = 64;
pub const MAX_XML_ATTRIBUTES: usize = 256;
/// Elements and attributes together: a day of two-second segments in a dozen `SegmentList`s.
pub const MAX_XML_NODES: usize = 2_000_000;
pub const MAX_WARNINGS: usize = 50;

const MAX_TITLE_URLS: u64 = 4_000_000;
/// Fewer, because several versions of a pushed manifest stay in memory.
const MAX_PUSHED_URLS: u64 = 500_000;
/// A few bytes of template or variable can stand for gigabytes of URLs.
const MAX_TITLE_TEXT_BYTES: u64 = 512 << 20;
const MAX_TITLE_TRACKS: u64 = 20_000;

/// What a title's manifests have claimed so far. Claim first and allocate after, so that a
/// refusal is quick.
#[derive(Debug, Default)]
pub struct Budget {
    is_pushed: bool,
    urls: u64,
    text_bytes: u64,
    tracks: u64,
}

impl Budget {
    /// For one manifest that an encoder has pushed.
    pub fn pushed() -> Self {
        Self { is_pushed: true, ..Self::default() }
    }

    /// Claims `count` URLs of up to `length` bytes each.
    pub fn urls(&mut self, count: u64, length: usize) -> Result<(), Fault> {
        claim(&mut self.urls, count, MAX_TITLE_URLS, "segments and URLs")?;
        if self.is_pushed && self.urls > MAX_PUSHED_URLS {
            return Err(Fault::whole(format!(
                "it has more than the limit of {MAX_PUSHED_URLS} segments; use a sliding window"
            )));
        }
        self.text(count.saturating_mul(length as u64))
    }

    pub fn text(&mut self, bytes: u64) -> Result<(), Fault> {
        let what = "bytes of manifests and expanded URLs";
        claim(&mut self.text_bytes, bytes, MAX_TITLE_TEXT_BYTES, what)
    }

    /// Claims one playlist or Representation.
    pub fn track(&mut self) -> Result<(), Fault> {
        let what = "playlists and Representations";
        claim(&mut self.tracks, 1, MAX_TITLE_TRACKS, what)
    }
}

pub fn check_manifest_size(bytes: u64) -> Result<(), Fault> {
    if bytes > MAX_MANIFEST_BYTES {
        return Err(Fault::whole(format!(
            "the manifest is over the limit of {} MiB; split the title",
            MAX_MANIFEST_BYTES >> 20
        )));
    }
    Ok(())
}

pub fn check_segment_count(count: u64, line: u32) -> Result<(), Fault> {
    if count > MAX_TRACK_SEGMENTS {
        let message = format!(
            "the track has more than the limit of {MAX_TRACK_SEGMENTS} segments; \
             use longer segments, or split the title"
        );
        return Err(Fault::at(line, message));
    }
    Ok(())
}

/// The playlists that one playlist names, each of which will be a track.
pub fn check_playlist_count(count: usize) -> Result<(), Fault> {
    claim(&mut 0, count as u64, MAX_TITLE_TRACKS, "playlists")
}

pub fn check_url_length(bytes: usize, line: u32) -> Result<(), Fault> {
    if bytes > MAX_URL_BYTES {
        let message = format!("a URL is over the limit of {MAX_URL_BYTES} bytes; shorten it");
        return Err(Fault::at(line, message));
    }
    Ok(())
}

fn claim(used: &mut u64, more: u64, limit: u64, what: &str) -> Result<(), Fault> {
    *used = used.saturating_add(more);
    if *used > limit {
        return Err(Fault::whole(format!(
            "the title has more than the limit of {limit} {what}; split it"
        )));
    }
    Ok(())
}
