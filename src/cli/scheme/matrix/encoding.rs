//! Turns the bytes of a matrix file into text.

use anyhow::{Result, ensure};

/// UTF-8 or UTF-16, with or without a byte-order mark. Only headings can be outside ASCII,
/// and they are dropped, so a legacy code page does no harm.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let units = bytes.as_chunks().0.iter().copied().map(unit);
        String::from_utf16_lossy(&Vec::from_iter(units))
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0xff, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0xff, ..] => utf16(u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    ensure!(!text.contains('\0'), "it is not UTF-8 or UTF-16 text; save a spreadsheet as CSV");
    // Byte-order marks, zero-width spaces and the end-of-file mark of DOS.
    let text = text.replace(['\u{feff}', '\u{200b}', '\u{1a}'], "");
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
