//! Reading a subtitle file of any of the formats, which is told by its content and not its name.

use super::cues::Subtitles;
use super::encoding::{Decoded, decode};
use super::{ass, srt};

/// The largest subtitle file.
pub const MAX_FILE_BYTES: usize = 16 << 20;

/// Why nothing can be taken from a subtitle file.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("it is larger than {} MiB", MAX_FILE_BYTES >> 20)]
    TooLarge,
    #[error("it has no text to show")]
    Empty,
    #[error("it has no cue that can be read as SubRip, WebVTT or ASS ({0})")]
    Unreadable(String),
}

/// Reads every cue that can be read, and sorts them by their starts.
pub fn parse(bytes: &[u8]) -> Result<Subtitles, Error> {
    if bytes.len() > MAX_FILE_BYTES {
        return Err(Error::TooLarge);
    }
    let Decoded { text, doubt } = decode(bytes);
    let mut subtitles = Subtitles::default();
    if let Some((line, why)) = doubt {
        subtitles.report(line, why);
    }

    if ass::is_ass(&text) {
        ass::read(&text, &mut subtitles);
    } else {
        srt::read(&text, &mut subtitles);
    }

    if subtitles.cues.is_empty() {
        return Err(subtitles.problems().map_or(Error::Empty, Error::Unreadable));
    }
    subtitles.cues.sort_by_key(|cue| cue.start_ms);
    Ok(subtitles)
}
