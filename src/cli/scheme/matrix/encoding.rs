//! Turns the bytes of a matrix file into text.

use anyhow::{Result, ensure};

/// Characters that editors add and do not show: the byte-order mark, the zero-width space and
/// the end-of-file mark of DOS.
const INVISIBLE_CHARACTERS: [char; 3] = ['\u{feff}', '\u{200b}', '\u{1a}'];

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and ends every line with `\n`.
///
/// Invalid bytes are replaced, not refused, so a file in a legacy code page can be read too:
/// only its headings can be outside ASCII, and headings are dropped.
pub fn decode(bytes: &[u8]) -> Result<String> {
    // Without a byte-order mark, UTF-16 shows in the zero byte of a first ASCII character.
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => decode_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => decode_utf16(bytes, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    ensure!(!text.contains('\0'), "it is not UTF-8 or UTF-16 text; save a spreadsheet as CSV");

    let text = text.replace(INVISIBLE_CHARACTERS, "");
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// Decodes UTF-16 in the byte order of `to_code_unit`. An odd last byte is ignored.
fn decode_utf16(bytes: &[u8], to_code_unit: fn([u8; 2]) -> u16) -> String {
    let (pairs, _odd_byte) = bytes.as_chunks();
    let code_units = Vec::from_iter(pairs.iter().copied().map(to_code_unit));
    String::from_utf16_lossy(&code_units)
}
