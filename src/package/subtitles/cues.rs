//! The cues of one subtitle file, and what was wrong with it.

use super::markup;

/// How many cues a file may have. A feature film has about 2,000.
const MAX_CUES: usize = 100_000;

/// The longest text of one cue, with its markup.
const MAX_CUE_BYTES: usize = 4096;

/// How many of a file's problems are described. The rest are counted.
const MAX_PROBLEMS: usize = 3;

/// How much of a line is quoted in a problem.
const MAX_QUOTED_CHARS: usize = 60;

/// Text that is shown for a time.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Cue {
    pub start_ms: u64,
    pub end_ms: u64,
    /// Where it is shown, as WebVTT cue settings. Empty for the usual place.
    pub(super) settings: String,
    /// WebVTT cue text with no blank line, and no tags but `<i>`, `<b>` and `<u>`.
    pub(super) text: String,
}

/// What has been read from one file.
#[derive(Default)]
pub struct Subtitles {
    pub cues: Vec<Cue>,
    problems: Vec<String>,
    undescribed_problems: usize,
}

impl Subtitles {
    /// Adds the cue on `line`, whose text is still as the file has it.
    pub(super) fn add(&mut self, line: usize, mut cue: Cue) {
        if cue.text.len() > MAX_CUE_BYTES {
            return self.report(line, &format!("left out a cue of over {MAX_CUE_BYTES} bytes"));
        }
        if cue.settings.is_empty() && markup::is_at_top(&cue.text) {
            cue.settings = "line:0".into();
        }
        cue.text = markup::to_cue_text(&cue.text);

        if cue.text.is_empty() {
            return;
        }
        if cue.end_ms <= cue.start_ms {
            self.report(line, "left out a cue that does not end after it starts");
        } else if self.cues.len() == MAX_CUES {
            self.report(line, &format!("left out a cue, since a file may have only {MAX_CUES}"));
        } else {
            self.cues.push(cue);
        }
    }

    pub(super) fn report(&mut self, line: usize, problem: &str) {
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.push(format!("line {line}: {problem}"));
        } else {
            self.undescribed_problems += 1;
        }
    }

    /// What was left out or guessed, with the lines. `None` if nothing was.
    pub fn problems(&self) -> Option<String> {
        let described = self.problems.join("; ");
        match self.undescribed_problems {
            0 if described.is_empty() => None,
            0 => Some(described),
            more => Some(format!("{described}; and {more} more")),
        }
    }
}

/// The start of a line in quotes, with its control characters escaped.
pub(super) fn quote(line: &str) -> String {
    format!("{:?}", String::from_iter(line.chars().take(MAX_QUOTED_CHARS)))
}

/// The milliseconds of a time such as `01:02:03,456`, `1:02:03.45`, `02:03.456` or `01:02:03`.
pub(super) fn parse_time(text: &str) -> Option<u64> {
    let text = text.trim();
    let (clock, fraction) = text.split_once([',', '.']).unwrap_or((text, "0"));
    let (hours, minutes, seconds, fraction) = match Vec::from_iter(clock.splitn(5, ':'))[..] {
        [minutes, seconds] if clock != text => ("0", minutes, seconds, fraction),
        [hours, minutes, seconds] => (hours, minutes, seconds, fraction),
        // Two digits after a third colon would count frames, at a rate that is not known.
        [hours, minutes, seconds, millis] if clock == text && millis.len() == 3 => {
            (hours, minutes, seconds, millis)
        }
        _ => return None,
    };

    let minutes = parse_digits(minutes).filter(|&minutes| minutes < 60)?;
    let seconds = parse_digits(seconds).filter(|&seconds| seconds < 60)?;
    let millis = parse_digits(fraction)? * 1000 / 10_u64.pow(fraction.len() as u32);
    Some(((parse_digits(hours)? * 60 + minutes) * 60 + seconds) * 1000 + millis)
}

/// Parses up to nine digits, which keeps every sum of times from overflowing.
fn parse_digits(text: &str) -> Option<u64> {
    let is_digits = text.len() <= 9 && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| is_digits)
}
