//! Finding out how a subtitle file's text is encoded, and how its lines end.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// How much of a file without a byte order mark is looked at to recognise UTF-16.
const SAMPLE_BYTES: usize = 1024;

/// A file's text, with `\n` at the end of each line.
pub struct Decoded {
    pub text: String,
    /// The first line that may have been misread, and why.
    pub doubt: Option<(usize, &'static str)>,
}

/// Decodes UTF-8 or UTF-16, with or without a byte order mark. Anything else is taken for
/// Windows-1252, which cannot be told from other old encodings.
pub fn decode(bytes: &[u8]) -> Decoded {
    let (encoding, mark_bytes) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let (text, has_errors) = encoding.decode_without_bom_handling(&bytes[mark_bytes..]);

    // CR CR LF is what a second conversion to Windows line ends leaves. Files that were joined have
    // byte order marks inside them.
    let text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n");
    let text = text.replace(['\u{feff}', '\0', '\u{1a}'], "");

    let first_line_with = |is_doubtful: fn(char) -> bool| {
        text.lines().position(|line| line.contains(is_doubtful)).map(|index| index + 1)
    };
    let doubt = if encoding == WINDOWS_1252 {
        let why = "this is not UTF-8, so the file was read as Windows-1252 (if its letters look \
                   wrong, save it as UTF-8)";
        first_line_with(|c| !c.is_ascii()).map(|line| (line, why))
    } else if has_errors {
        let why = "some bytes are not text in the file's encoding (save it again as UTF-8)";
        first_line_with(|c| c == char::REPLACEMENT_CHARACTER).map(|line| (line, why))
    } else {
        None
    };
    Decoded { text, doubt }
}

/// The encoding of a file that has no byte order mark. In any language, times are written in ASCII,
/// and in UTF-16 each of their characters has a zero byte.
fn guess(bytes: &[u8]) -> &'static Encoding {
    let sample = &bytes[..bytes.len().min(SAMPLE_BYTES)];
    let count = |pair: [u8; 2]| sample.chunks(2).filter(|chunk| *chunk == pair).count();
    let little_endian = count([b':', 0]) + count([b'\n', 0]);
    let big_endian = count([0, b':']) + count([0, b'\n']);

    if little_endian.max(big_endian) >= 2 {
        if little_endian > big_endian { UTF_16LE } else { UTF_16BE }
    } else if str::from_utf8(bytes).is_ok() {
        UTF_8
    } else {
        WINDOWS_1252
    }
}
