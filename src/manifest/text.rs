//! Decodes manifests in whatever encoding and line endings they were saved with, and quotes their
//! text in messages.

use std::borrow::Cow;

/// How many characters of outside text a message shows.
const MAX_EXCERPT_CHARS: usize = 160;

/// One line of a manifest.
pub struct Line<'a> {
    /// Counted from 1.
    pub number: u32,
    pub content: &'a [u8],
    /// LF, CRLF or CR. Empty if the text ends without one.
    pub ending: &'a [u8],
}

/// Decodes UTF-8, and reads each byte that is not valid UTF-8 as Latin-1. The choice is made byte
/// by byte, so that one Latin-1 segment title does not garble the UTF-8 file names around it.
pub fn decode(bytes: &[u8]) -> Cow<'_, str> {
    if let Ok(text) = str::from_utf8(bytes) {
        return text.into();
    }
    let mut text = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().copied().map(char::from));
    }
    text.into()
}

/// Reads UTF-16, if the bytes start with its byte-order mark.
pub fn decode_utf16(bytes: &[u8]) -> Option<String> {
    let (mark, units) = bytes.as_chunks().0.split_first()?;
    let read_unit = match mark {
        [0xFF, 0xFE] => u16::from_le_bytes,
        [0xFE, 0xFF] => u16::from_be_bytes,
        _ => return None,
    };
    let chars = char::decode_utf16(units.iter().copied().map(read_unit));
    Some(chars.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
}

/// Drops white space and byte-order marks from both ends.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}')
}

/// Splits text into lines at each LF, CRLF or CR.
pub fn lines(mut rest: &[u8]) -> impl Iterator<Item = Line<'_>> {
    (1..=u32::MAX).map_while(move |number| {
        if rest.is_empty() {
            return None;
        }
        let line_break = rest.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
        let (content, after_content) = rest.split_at(line_break.unwrap_or(rest.len()));

        let ending_length = match after_content {
            [] => 0,
            [b'\r', b'\n', ..] => 2,
            _ => 1,
        };
        let (ending, after_line) = after_content.split_at(ending_length);

        rest = after_line;
        Some(Line { number, content, ending })
    })
}

/// An [`excerpt`] between backticks.
pub fn quote(text: &str) -> String {
    format!("`{}`", excerpt(text))
}

/// Makes outside text safe to show in a message: cuts it short, and escapes control characters.
pub fn excerpt(text: &str) -> String {
    let mut chars = text.chars();
    let mut excerpt = String::new();
    for c in chars.by_ref().take(MAX_EXCERPT_CHARS) {
        if c.is_control() {
            excerpt.extend(c.escape_default());
        } else {
            excerpt.push(c);
        }
    }

    if chars.next().is_some() {
        excerpt.push('…');
    }
    excerpt
}
