//! Decodes a manifest, and hands it to the HLS parser or the DASH parser.

use super::diagnostic::Diagnostic;
use super::outline::{Outline, ReadFile, Variables};
use super::usage::TitleUsage;
use super::{dash, hls, limits, text};

impl Outline {
    /// Reads the manifest found at `url`, telling HLS from DASH by content. An empty `url` leaves
    /// relative references as they are. `imports` are the variables of the parent playlist.
    pub fn read(bytes: &[u8], url: &str, imports: &Variables) -> Result<Self, Diagnostic> {
        Self::read_with_usage(bytes, url, imports, &mut |_| Ok(None), &mut TitleUsage::default())
    }

    /// As [`Self::read`], but adds to the `usage` of a title that may have other manifests.
    /// `read_file` gives the files that an MPD includes by xlink.
    pub(super) fn read_with_usage(
        bytes: &[u8],
        url: &str,
        imports: &Variables,
        read_file: &mut ReadFile,
        usage: &mut TitleUsage,
    ) -> Result<Self, Diagnostic> {
        limits::check_manifest_size(bytes.len() as u64)?;
        usage.add_text_bytes(bytes.len() as u64)?;

        let utf16 = text::decode_utf16(bytes);
        let is_utf16 = utf16.is_some();
        let document = match utf16 {
            Some(document) => document.into(),
            None => text::decode(bytes),
        };

        let mut outline = match detect_format(&document)? {
            Format::Dash => dash::read(&document, url, read_file, usage)?,
            // The playlist would be served unchanged, and RFC 8216 §4.1 tells players to refuse it.
            Format::Hls if is_utf16 => {
                return Err(Diagnostic::without_line(
                    "the playlist is in UTF-16, which players cannot read; save it as UTF-8",
                ));
            }
            Format::Hls => hls::read(&document, url, imports, usage)?,
        };

        if outline.segment_duration.is_none() {
            let items = outline.sequences.iter().flat_map(|sequence| &sequence.items);
            outline.segment_duration = items.map(|item| item.duration).max();
        }
        Ok(outline)
    }
}

/// How much of a file [`starts_like_manifest`] needs.
pub(super) const DETECTION_BYTES: u64 = 4096;

/// Whether a file that starts with `head` is a playlist or an MPD, and not media or subtitles.
pub(super) fn starts_like_manifest(head: &[u8]) -> bool {
    let head = text::decode_utf16(head).unwrap_or_else(|| text::decode(head).into());
    match detect_format(&head) {
        Ok(Format::Hls) => true,
        // TTML subtitles are XML too.
        Ok(Format::Dash) => head.contains("<MPD") || head.contains(":MPD"),
        Err(_) => false,
    }
}

/// The two kinds of manifest.
enum Format {
    Hls,
    Dash,
}

fn detect_format(document: &str) -> Result<Format, Diagnostic> {
    let content = text::trim(document);
    if content.is_empty() {
        Err(Diagnostic::without_line("the manifest is empty; write it again"))
    } else if content.starts_with('<') {
        Ok(Format::Dash)
    } else if content.starts_with("#EXTM3U") {
        Ok(Format::Hls)
    } else {
        Err(Diagnostic::at_line(
            1,
            "this is neither an HLS playlist, which starts with #EXTM3U, nor a DASH MPD, which \
             is XML; correct its start, or remove the file",
        ))
    }
}
