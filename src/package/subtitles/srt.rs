//! Finding the cues of SubRip and of WebVTT, which grew out of it.
//!
//! A cue starts at its line of times. Its number and the blank line before it are often missing, and
//! its text often has a blank line in it, so neither is relied on.

use super::cues::{Cue, Subtitles, parse_time, quote};

/// The first words of WebVTT's blocks that are not cues.
const OTHER_BLOCKS: [&str; 4] = ["WEBVTT", "NOTE", "STYLE", "REGION"];

/// The WebVTT cue settings that are kept. `region` is not, because its definition is dropped.
const SETTINGS: [&str; 5] = ["line", "position", "size", "align", "vertical"];

/// The fewest digits in a line that is taken for times even if it cannot be read.
const MIN_TIME_DIGITS: usize = 9;

/// A line that is not blank.
#[derive(Clone, Copy)]
struct Line<'a> {
    number: usize,
    text: &'a str,
    /// Whether it is the first, or follows a blank line.
    starts_block: bool,
}

/// What the lines of text that are being read belong to.
enum Block {
    /// Nothing, since no cue has begun.
    None,
    /// A cue, with the number of its line of times.
    Cue(usize, Cue),
    /// A comment or header, or something that has been reported as left out.
    Skipped,
}

pub fn read(text: &str, subtitles: &mut Subtitles) {
    let is_webvtt = text.trim_start().starts_with("WEBVTT");
    let mut lines = lines_of(text).peekable();
    let mut block = Block::None;
    let mut has_numbers = false;

    while let Some(line) = lines.next() {
        if let Some(cue) = parse_times(line.text) {
            block.replace(Block::Cue(line.number, cue), subtitles);
            continue;
        }
        if looks_like_times(line.text) {
            block.replace(Block::Skipped, subtitles);
            let problem = format!(
                "left out a cue, since {} is not like 00:01:02,500 --> 00:01:04,000",
                quote(line.text)
            );
            subtitles.report(line.number, &problem);
            continue;
        }

        let next = lines.peek();
        let is_before_times = next.is_some_and(|next| looks_like_times(next.text));
        let touches_next = next.is_some_and(|next| !next.starts_block);
        let is_number = line.text.bytes().all(|byte| byte.is_ascii_digit());
        let first_word = line.text.split_whitespace().next().unwrap_or_default();

        let is_cue_number = is_number && (line.starts_block || (has_numbers && touches_next));
        let is_cue_name = is_webvtt && line.starts_block && touches_next;
        if is_before_times && (is_cue_number || is_cue_name) {
            has_numbers = is_number;
            continue;
        }
        if line.starts_block && is_webvtt && OTHER_BLOCKS.contains(&first_word) {
            block.replace(Block::Skipped, subtitles);
            continue;
        }

        let has_lost_its_times = line.starts_block && (is_webvtt || (is_number && touches_next));
        if has_lost_its_times && !block.awaits_text() || matches!(block, Block::None) {
            block.replace(Block::Skipped, subtitles);
            let problem = format!("left out text that has no times, from {}", quote(line.text));
            subtitles.report(line.number, &problem);
        } else if let Block::Cue(_, cue) = &mut block {
            cue.text += line.text;
            cue.text.push('\n');
        }
    }
    block.replace(Block::None, subtitles);
}

impl Block {
    /// Begins the block `next`. If this one is a cue, it is added to `subtitles`.
    fn replace(&mut self, next: Self, subtitles: &mut Subtitles) {
        if let Self::Cue(line, cue) = std::mem::replace(self, next) {
            subtitles.add(line, cue);
        }
    }

    fn awaits_text(&self) -> bool {
        matches!(self, Self::Cue(_, cue) if cue.text.is_empty())
    }
}

fn lines_of(text: &str) -> impl Iterator<Item = Line<'_>> {
    let mut follows_blank = true;
    (1..).zip(text.lines()).filter_map(move |(number, text)| {
        let text = text.trim();
        let starts_block = std::mem::replace(&mut follows_blank, text.is_empty());
        (!text.is_empty()).then_some(Line { number, text, starts_block })
    })
}

/// A cue with no text yet, from a line such as `00:01:02,500 --> 00:01:04,000 align:left`.
fn parse_times(line: &str) -> Option<Cue> {
    let (before, after) = line.split_once('>')?;
    // Word processors turn two hyphens into a dash.
    let start_ms = parse_time(before.trim_end_matches(['-', '–', '—', ' ']))?;
    let mut words = after.split_whitespace();
    let end_ms = parse_time(words.next()?)?;
    let settings = Vec::from_iter(words.filter(|word| is_setting(word)).take(SETTINGS.len()));
    Some(Cue { start_ms, end_ms, settings: settings.join(" "), text: String::new() })
}

/// Whether a line was meant to give a cue's times.
fn looks_like_times(line: &str) -> bool {
    let has_clocks = line.starts_with(|c: char| c.is_ascii_digit() || c == '-')
        && line.matches(':').count() >= 2
        && line.bytes().filter(u8::is_ascii_digit).count() >= MIN_TIME_DIGITS;
    let is_prose = !line.contains("->") && line.contains(char::is_alphabetic);
    (has_clocks && !is_prose) || parse_times(line).is_some()
}

fn is_setting(word: &str) -> bool {
    let Some((name, value)) = word.split_once(':') else {
        return false;
    };
    let is_plain = |c: char| c.is_ascii_alphanumeric() || matches!(c, '%' | '.' | ',' | '-');
    SETTINGS.contains(&name) && !value.is_empty() && value.chars().all(is_plain)
}
