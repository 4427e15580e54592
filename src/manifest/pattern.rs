//! File names with parts that only a player fills in: an HLS variable, or a DASH segment number.
//!
//! Such a part stays in a URL as a *placeholder*: `{$name}` for a variable, and `{$+5}` for a
//! number that is padded to five digits. No variable can have a `+` in its name.

use serde::{Deserialize, Serialize};

use super::path::FilePath;

/// The text with which every placeholder starts.
pub const PLACEHOLDER_START: &str = "{$";

/// The text with which the placeholder for a number starts.
const NUMBER_START: &str = "{$+";

/// The most digits in a number, whatever its padding.
const MAX_DIGITS: usize = super::limits::MAX_TEMPLATE_WIDTH;

/// The placeholder for any number that is padded with zeros to `width` digits.
pub fn number_placeholder(width: usize) -> String {
    format!("{NUMBER_START}{width}}}")
}

/// Whether `url` has a placeholder for a variable.
pub fn has_variable(url: &str) -> bool {
    url.matches(PLACEHOLDER_START).count() > url.matches(NUMBER_START).count()
}

/// The path of segments that an MPD does not list, with a placeholder for their number or time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SegmentTemplate(FilePath);

impl SegmentTemplate {
    /// `None` unless `path` has placeholders, and all of them are numbers.
    pub fn new(path: FilePath) -> Option<Self> {
        let has_number = path.as_str().contains(NUMBER_START);
        (has_number && !has_variable(path.as_str())).then_some(Self(path))
    }

    /// Whether the template expands to `path` for some number.
    pub fn names(&self, path: &FilePath) -> bool {
        let pattern = NamePattern::parse(self.0.as_str());
        pattern.is_some_and(|pattern| pattern.matches(path.as_str(), &mut 0))
    }

    /// The number for which the template expands to `path`. `None` also if it has several places
    /// for one.
    pub fn number_in(&self, path: &str) -> Option<u64> {
        let (prefix, rest) = self.0.as_str().split_once(NUMBER_START)?;
        let (width, suffix) = rest.split_once('}')?;
        let digits = path.strip_prefix(prefix)?.strip_suffix(suffix)?;
        let number: u64 = digits.parse().ok()?;
        let expected_len = number.to_string().len().max(width.parse().ok()?);
        (digits.len() == expected_len && !digits.starts_with('+')).then_some(number)
    }
}

/// A name, split at its placeholders.
pub struct NamePattern<'a> {
    /// The text before the first placeholder.
    prefix: &'a str,
    placeholders: Vec<Placeholder<'a>>,
}

/// A placeholder, and the text between it and the next.
struct Placeholder<'a> {
    /// The padded width of a number. `None` for a variable, which stands for any text.
    number_width: Option<usize>,
    text_after: &'a str,
}

impl<'a> NamePattern<'a> {
    /// `None` if `name` has no placeholder, or has one that is never closed.
    pub fn parse(name: &'a str) -> Option<Self> {
        let (prefix, rest) = name.split_once(PLACEHOLDER_START)?;
        let mut placeholders = Vec::new();
        for piece in rest.split(PLACEHOLDER_START) {
            let (inside, text_after) = piece.split_once('}')?;
            let number_width = inside.strip_prefix('+').and_then(|width| width.parse().ok());
            placeholders.push(Placeholder { number_width, text_after });
        }
        Some(Self { prefix, placeholders })
    }

    /// Whether a variable leaves the extension open, so that a file of any type could match.
    pub fn matches_any_type(&self) -> bool {
        let has_variable = self.placeholders.iter().any(|part| part.number_width.is_none());
        let has_extension =
            self.placeholders.last().is_some_and(|last| last.text_after.contains('.'));
        has_variable && !has_extension
    }

    /// Whether `name` fits the pattern. Adds the number of steps that it took to `steps`.
    pub fn matches(&self, name: &str, steps: &mut u64) -> bool {
        *steps += 1;
        let suffix = self.placeholders.last().map_or("", |last| last.text_after);
        if !name.starts_with(self.prefix) || !name.ends_with(suffix) {
            return false;
        }
        *steps += (name.len() * self.placeholders.len()) as u64;

        // Follow every way to match at once, because trying them in turn takes exponential time.
        let name = name.as_bytes();
        let mut positions = vec![self.prefix.len()];
        for placeholder in &self.placeholders {
            let text = placeholder.text_after.as_bytes();
            let mut next_positions = Vec::new();
            for end in placeholder.possible_ends(name, &positions) {
                if name[end..].starts_with(text) {
                    next_positions.push(end + text.len());
                }
            }
            positions = next_positions;
        }
        positions.contains(&name.len())
    }
}

impl Placeholder<'_> {
    /// Where in `name` its value may end, if it begins at one of `starts`. Both lists are sorted.
    fn possible_ends(&self, name: &[u8], starts: &[usize]) -> Vec<usize> {
        let Some(&earliest) = starts.first() else {
            return Vec::new();
        };
        let Some(width) = self.number_width else {
            return (earliest..=name.len()).collect();
        };

        let width = width.max(1);
        let mut ends = Vec::new();
        for &start in starts {
            let rest = name[start..].iter().take(MAX_DIGITS);
            let digits = rest.take_while(|byte| byte.is_ascii_digit()).count();
            for length in width..=digits {
                // A leading zero is padding, which never makes a number longer than its width.
                if length == width || name[start] != b'0' {
                    ends.push(start + length);
                }
            }
        }
        ends.sort_unstable();
        ends.dedup();
        ends
    }
}
