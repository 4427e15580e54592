//! Reading SubRip, WebVTT and ASS subtitles as people save them, and writing plain WebVTT. No I/O.
//!
//! [`encoding`] turns bytes into text, [`srt`] or [`ass`] finds the cues in it, and [`markup`] makes
//! the text of each safe to show. [`webvtt`] writes them.

mod ass;
mod cues;
mod encoding;
mod markup;
mod parse;
mod srt;
#[cfg(test)]
mod tests;
mod webvtt;

pub use cues::Cue;
pub use parse::{MAX_FILE_BYTES, parse};
pub use webvtt::{cue_times, to_webvtt};
