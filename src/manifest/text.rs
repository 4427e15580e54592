//! Text as people and their tools really save it.

use std::borrow::Cow;

/// Reads UTF-8, and any byte that is not UTF-8 as Latin-1. Deciding byte by byte keeps one Latin-1
/// title from garbling the UTF-8 names around it.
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
    let unit = match mark {
        [0xFF, 0xFE] => u16::from_le_bytes,
        [0xFE, 0xFF] => u16::from_be_bytes,
        _ => return None,
    };
    let chars = char::decode_utf16(units.iter().copied().map(unit));
    Some(chars.map(|c| c.unwrap_or(char::REPLACEMENT_CHARACTER)).collect())
}

/// Drops white space and byte-order marks from both ends.
pub fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}')
}

/// Each line's number from 1, its content, and its ending: LF, CRLF, CR or nothing.
pub fn lines(mut rest: &[u8]) -> impl Iterator<Item = (u32, &[u8], &[u8])> {
    (1..=u32::MAX).map_while(move |number| {
        if rest.is_empty() {
            return None;
        }
        let length = rest.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
        let (content, after) = rest.split_at(length.unwrap_or(rest.len()));
        let (ending, after) = after.split_at(match after {
            [] => 0,
            [b'\r', b'\n', ..] => 2,
            _ => 1,
        });
        rest = after;
        Some((number, content, ending))
    })
}

/// Someone else's text, made short and harmless for a message.
pub fn quote(text: &str) -> String {
    format!("`{}`", excerpt(text))
}

/// As [`quote`], without the marks.
pub fn excerpt(text: &str) -> String {
    const MAX_CHARS: usize = 160;
    let mut chars = text.chars();
    let mut excerpt = String::new();
    for c in chars.by_ref().take(MAX_CHARS) {
        if c.is_control() {
            excerpt.extend(c.escape_default());
        } else {
            excerpt.push(c);
        }
    }
    excerpt.extend(chars.next().map(|_| '…'));
    excerpt
}
