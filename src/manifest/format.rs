//! Decodes a manifest, and hands it to the HLS parser or the DASH parser.

use super::diagnostic::Diagnostic;
use super::outline::{Outline, Variables};
use super::usage::TitleUsage;
use super::{dash, hls, limits, text};

impl Outline {
    /// Reads the manifest found at `url`, telling HLS from DASH by content. An empty `url` leaves
    /// relative references as they are. `imports` are the variables of the parent playlist.
    pub fn read(bytes: &[u8], url: &str, imports: &Variables) -> Result<Self, Diagnostic> {
        Self::read_with_usage(bytes, url, imports, &mut TitleUsage::default())
    }

    /// As [`Self::read`], but adds to the `usage` of a title that may have other manifests.
    pub(super) fn read_with_usage(
        bytes: &[u8],
        url: &str,
        imports: &Variables,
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
            Format::Dash => dash::read(&document, url, usage)?,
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
