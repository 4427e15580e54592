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
        let text = utf16.map_or_else(|| text::decode(bytes), Into::into);
        let mut outline = match text::trim(&text) {
            "" => Err(Diagnostic::without_line("the manifest is empty; write it again")),
            start if start.starts_with('<') => dash::read(&text, url, usage),
            start if !start.starts_with("#EXTM3U") => Err(Diagnostic::at_line(
                1,
                "this is neither an HLS playlist, which starts with #EXTM3U, nor a DASH MPD, \
                 which is XML; correct its start, or remove the file",
            )),
            // It would be served as it is, and RFC 8216 §4.1 has players refuse it.
            _ if is_utf16 => Err(Diagnostic::without_line(
                "the playlist is in UTF-16, which players cannot read; save it as UTF-8",
            )),
            _ => hls::read(&text, url, imports, usage),
        }?;
        let sequences = outline.sequences.iter();
        let items = sequences.flat_map(|sequence| &sequence.items);
        let longest = || items.map(|item| item.duration).max();
        outline.segment_duration = outline.segment_duration.or_else(longest);
        Ok(outline)
    }
}
