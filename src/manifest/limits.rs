//! How much a manifest may claim. `docs/titles.md` lists these for users.

use super::diagnostic::Diagnostic;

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

pub const MAX_TITLE_URLS: u64 = 4_000_000;
/// Fewer, because several versions of a pushed manifest stay in memory.
pub const MAX_PUSHED_URLS: u64 = 500_000;
/// A few bytes of template or variable can stand for gigabytes of URLs.
pub const MAX_TITLE_TEXT_BYTES: u64 = 512 << 20;
pub const MAX_TITLE_TRACKS: u64 = 20_000;

pub fn check_manifest_size(bytes: u64) -> Result<(), Diagnostic> {
    if bytes > MAX_MANIFEST_BYTES {
        return Err(Diagnostic::without_line(format!(
            "the manifest is over the limit of {} MiB; split the title",
            MAX_MANIFEST_BYTES >> 20
        )));
    }
    Ok(())
}

pub fn check_segment_count(count: u64, line: u32) -> Result<(), Diagnostic> {
    if count > MAX_TRACK_SEGMENTS {
        let message = format!(
            "the track has more than the limit of {MAX_TRACK_SEGMENTS} segments; \
             use longer segments, or split the title"
        );
        return Err(Diagnostic::at_line(line, message));
    }
    Ok(())
}

pub fn check_url_length(bytes: usize, line: u32) -> Result<(), Diagnostic> {
    if bytes > MAX_URL_BYTES {
        let message = format!("a URL is over the limit of {MAX_URL_BYTES} bytes; shorten it");
        return Err(Diagnostic::at_line(line, message));
    }
    Ok(())
}
