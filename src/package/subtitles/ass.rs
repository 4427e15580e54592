//! Finding the cues of ASS and of its forerunner SSA. Their styles and positions are not kept.

use super::cues::{Cue, Subtitles, parse_time, quote};

/// The fields of a `Dialogue` line, unless a `Format` line names others.
const USUAL_FORMAT: &str = "Layer,Start,End,Style,Name,MarginL,MarginR,MarginV,Effect,Text";

/// How many fields a line may have.
const MAX_FIELDS: usize = 32;

/// Where the fields that are used are in a `Dialogue` line. The text is last, and may have commas.
struct Format {
    start: usize,
    end: usize,
    text: usize,
}

pub fn is_ass(text: &str) -> bool {
    let mut lines = text.lines().map(str::trim);
    let first = lines.find(|line| !line.is_empty() && !line.starts_with(';')).unwrap_or_default();
    ["[Script Info]", "[Events]"].iter().any(|section| first.eq_ignore_ascii_case(section))
}

pub fn read(text: &str, subtitles: &mut Subtitles) {
    let mut format = Format::parse(USUAL_FORMAT);
    for (number, line) in (1..).zip(text.lines()) {
        let Some((kind, fields)) = line.trim().split_once(':') else { continue };
        if kind.eq_ignore_ascii_case("Format") {
            // The section of styles has such a line too, which names no times.
            format = Format::parse(fields).or(format);
        } else if kind.eq_ignore_ascii_case("Dialogue") {
            match format.as_ref().and_then(|format| format.cue(fields)) {
                Some(cue) => subtitles.add(number, cue),
                None => {
                    let problem =
                        format!("left out a cue, since {} lacks its times or text", quote(line));
                    subtitles.report(number, &problem);
                }
            }
        }
    }
}

impl Format {
    fn parse(names: &str) -> Option<Self> {
        let names = Vec::from_iter(names.splitn(MAX_FIELDS, ',').map(str::trim));
        let find = |wanted: &str| names.iter().position(|name| name.eq_ignore_ascii_case(wanted));
        Some(Self { start: find("Start")?, end: find("End")?, text: find("Text")? })
    }

    fn cue(&self, fields: &str) -> Option<Cue> {
        let fields = Vec::from_iter(fields.splitn(self.text + 1, ','));
        Some(Cue {
            start_ms: parse_time(fields.get(self.start)?)?,
            end_ms: parse_time(fields.get(self.end)?)?,
            settings: String::new(),
            text: words_of(fields.get(self.text)?),
        })
    }
}

/// A cue's text with its lines broken, and without its comments and drawings.
fn words_of(text: &str) -> String {
    let mut words = String::new();
    let mut is_drawing = false;
    let mut rest = text;
    while let Some((before, after)) = rest.split_once('{')
        && let Some((codes, after)) = after.split_once('}')
    {
        if !is_drawing {
            words += before;
        }
        if let Some(first_code) = codes.find('\\') {
            words += &format!("{{{}}}", &codes[first_code..]);
        }
        // After `\p1`, and until `\p0`, the text is the outline of a shape.
        let mut scales = codes.split('\\').filter_map(|code| code.strip_prefix('p')?.parse().ok());
        is_drawing = scales.next_back().map_or(is_drawing, |scale: u32| scale > 0);
        rest = after;
    }
    if !is_drawing {
        words += rest;
    }
    words.replace("\\N", "\n").replace("\\n", " ").replace("\\h", "\u{a0}")
}
