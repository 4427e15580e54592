//! Limits on what manifests may contain. `docs/titles.md` lists them for users.

use super::diagnostic::Diagnostic;

/// The size of one manifest.
pub const MAX_MANIFEST_BYTES: u64 = 64 << 20;
/// Segments in one track: enough for eleven days of one-second segments.
pub const MAX_TRACK_SEGMENTS: u64 = 1_000_000;
/// The length of a file's path inside its title.
pub const MAX_PATH_BYTES: usize = 1024;
/// The length of one URL. It is large because `data:` URLs carry DRM headers and init segments.
pub const MAX_URL_BYTES: usize = 64 << 10;
/// `EXT-X-DEFINE` variables in one playlist.
pub const MAX_VARIABLES: usize = 1000;
/// Identifiers, such as `$Number$`, in one DASH URL template.
pub const MAX_TEMPLATE_IDENTIFIERS: usize = 32;
/// The width to which a DASH URL template may pad a number.
pub const MAX_TEMPLATE_WIDTH: usize = 64;
/// Levels of nested elements in an MPD.
pub const MAX_XML_DEPTH: usize = 64;
/// Attributes of one element in an MPD.
pub const MAX_XML_ATTRIBUTES: usize = 256;
/// Elements and attributes in one MPD: enough for a dozen `SegmentList`s that each hold a day of
/// two-second segments.
pub const MAX_XML_NODES: usize = 2_000_000;
/// Files that are reached by xlink, each from the one before.
pub const MAX_XLINK_DEPTH: usize = 5;
/// Bytes that one MPD includes by xlink. A file counts each time that it is included.
pub const MAX_XLINK_BYTES: u64 = 8 << 20;
/// Combinations of relative BaseURLs, besides the first, whose files are looked for.
pub const MAX_ALTERNATIVE_BASES: usize = 16;
/// How many of the last parts of a remote URL's path are compared with the title's files.
pub const MAX_URL_ENDING_PARTS: usize = 16;
/// Warnings that are kept for one manifest or title.
pub const MAX_WARNINGS: usize = 50;

/// Segments and other URLs in all the manifests of a title.
pub const MAX_TITLE_URLS: u64 = 4_000_000;
/// URLs in one manifest that an encoder pushes. This is lower than [`MAX_TITLE_URLS`], because
/// several versions of a pushed manifest stay in memory.
pub const MAX_PUSHED_URLS: u64 = 500_000;
/// Bytes of a title's manifests and expanded URLs together. URLs count because a few bytes of
/// template or variable can expand to gigabytes.
pub const MAX_TITLE_TEXT_BYTES: u64 = 512 << 20;
/// Steps in matching all of a title's templates and variables to its files. A name that is ruled
/// out at once is one step, and any other is one for each of its bytes and each placeholder.
pub const MAX_MATCH_STEPS: u64 = 500_000_000;
/// Playlists and Representations in a title.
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
