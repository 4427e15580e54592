//! Lists of segments or backends as people write them: `4-6`, `0,3,6-8`, `4-`.

use std::ops::{Range, RangeInclusive};
use std::str::FromStr;

/// Numbers and inclusive ranges, in the order written. It is never empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct List(Vec<RangeInclusive<u64>>);

/// Why a list cannot be parsed or expanded.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ListError {
    #[error("{0}: write numbers and ranges, like 4-6, 0,3,6-8 or 4-")]
    Malformed(String),
    #[error("{start} is out of range: {}", describe_bounds(.bounds))]
    OutOfRange { start: u64, bounds: Range<u64> },
    #[error(
        "the list is too long: keep to {} items and {} bytes of text",
        List::MAX_ITEMS,
        List::MAX_TEXT_BYTES
    )]
    TooLong,
}

impl List {
    /// The longest text of a list. Common proxies allow this much for a whole request line.
    const MAX_TEXT_BYTES: usize = 8 * 1024;
    /// The most numbers that a list may expand to: over two days of two-second segments.
    const MAX_ITEMS: u64 = 100_000;

    /// Expands the list into its numbers, repeats included. Each range must start within
    /// `bounds`, and is cut off at their end.
    pub(crate) fn within(&self, bounds: Range<u64>) -> Result<Vec<u64>, ListError> {
        let mut ranges = Vec::new();
        let mut item_count: u64 = 0;
        for range in &self.0 {
            let start = *range.start();
            if !bounds.contains(&start) {
                return Err(ListError::OutOfRange { start, bounds });
            }
            let end = bounds.end.min(range.end().saturating_add(1));
            item_count = item_count.saturating_add(end - start);
            ranges.push(start..end);
        }

        if item_count > Self::MAX_ITEMS {
            return Err(ListError::TooLong);
        }
        Ok(ranges.into_iter().flatten().collect())
    }
}

impl FromStr for List {
    type Err = ListError;

    fn from_str(text: &str) -> Result<Self, ListError> {
        if text.len() > Self::MAX_TEXT_BYTES {
            return Err(ListError::TooLong);
        }
        let ranges = text.split(',').map(parse_range).collect::<Result<_, _>>()?;
        Ok(Self(ranges))
    }
}

/// Parses one item of a list: `4`, `4-6` or `4-`.
fn parse_range(text: &str) -> Result<RangeInclusive<u64>, ListError> {
    let text = text.trim();
    let malformed = |problem| ListError::Malformed(format!("{text:?} {problem}"));
    let number =
        |digits| parse_number(digits).ok_or_else(|| malformed("is not a number or a range"));

    let range = match text.split_once('-') {
        None => number(text)?..=number(text)?,
        Some((first, "")) => number(first)?..=u64::MAX,
        Some((first, last)) => number(first)?..=number(last)?,
    };
    if range.is_empty() {
        return Err(malformed("runs backwards"));
    }
    Ok(range)
}

/// Parses decimal digits. A number too large for a `u64` is not malformed: it counts as past any
/// bounds, as in RFC 9110 §14.1.2.
fn parse_number(digits: &str) -> Option<u64> {
    let digits = digits.trim();
    if digits.is_empty() || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    Some(digits.parse().unwrap_or(u64::MAX))
}

/// Tells the user which numbers are allowed.
fn describe_bounds(bounds: &Range<u64>) -> String {
    if bounds.is_empty() {
        return "there are none to choose from".to_owned();
    }
    format!("choose from {} to {}", bounds.start, bounds.end - 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expand(text: &str, bounds: Range<u64>) -> Result<Vec<u64>, ListError> {
        text.parse::<List>()?.within(bounds)
    }

    #[test]
    fn order_and_repeats_are_kept_and_ends_are_clamped() {
        assert_eq!(expand("0,3,6-8", 0..9).unwrap(), [0, 3, 6, 7, 8]);
        assert_eq!(expand(" 6, 4 - 6 ,4", 0..9).unwrap(), [6, 4, 5, 6, 4]);
        for text in ["7-", "7-9", "7-99999999999999999999999"] {
            assert_eq!(expand(text, 2..9).unwrap(), [7, 8]);
        }
    }

    #[test]
    fn a_start_must_be_within_bounds() {
        for (text, start) in [("1-4", 1), ("3,9", 9), ("99999999999999999999999", u64::MAX)] {
            let error = expand(text, 2..9).unwrap_err();
            assert_eq!(error, ListError::OutOfRange { start, bounds: 2..9 });
            assert!(error.to_string().ends_with("choose from 2 to 8"));
        }
        assert!(expand("0-", 0..0).unwrap_err().to_string().contains("none"));
    }

    #[test]
    fn other_text_is_malformed() {
        for text in ["", ",", "1,,2", "-", "-3", "+3", "6-4", "1-2-3", "1 2", "1.5", "x", "٣"] {
            assert!(matches!(expand(text, 0..9), Err(ListError::Malformed(_))), "{text}");
        }
    }

    #[test]
    fn long_lists_are_refused() {
        assert_eq!(expand("1-100000", 0..u64::MAX).unwrap().len(), 100_000);
        for text in ["0-100000", "0-,0-", &["1"; 5000].join(",")] {
            assert_eq!(expand(text, 0..u64::MAX), Err(ListError::TooLong));
        }
    }
}
