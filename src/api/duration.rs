//! Lengths of time, as people write them in flags and requests.

use std::fmt::Display;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, de};

/// The error message for a time that cannot be parsed.
const DURATION_HELP: &str = "write a time like 500ms, 30s, 2m or 1h30m";

/// Parses `500ms`, `1.5s`, `2m`, `1h30m`, `7d`, or a bare number of seconds.
pub fn parse_duration(text: &str) -> Result<Duration, &'static str> {
    let is_numeric = |c: char| c.is_ascii_digit() || c == '.';
    let mut rest = text.trim();
    let mut seconds = 0.0;
    loop {
        let (number, after_number) = split_before(rest, |c| !is_numeric(c));
        let (unit, after_unit) = split_before(after_number, is_numeric);
        let is_last_part = after_unit.is_empty();

        let unit_seconds = match unit.trim().to_lowercase().as_str() {
            "us" | "µs" => 1e-6,
            "ms" => 1e-3,
            "" | "s" | "sec" if is_last_part => 1.0,
            "m" | "min" => 60.0,
            "h" => 3600.0,
            "d" => 24.0 * 3600.0,
            _ => return Err(DURATION_HELP),
        };
        seconds += unit_seconds * number.parse::<f64>().map_err(|_| DURATION_HELP)?;

        if is_last_part {
            break;
        }
        rest = after_unit;
    }

    Duration::try_from_secs_f64(seconds).or(Err("that time is too long"))
}

/// A length of time in a request: a text like `15m`, or a number of seconds.
#[derive(Deserialize, utoipa::ToSchema)]
#[serde(untagged)]
#[expect(dead_code, reason = "it only describes what `number_or_text` takes")]
pub(super) enum TextOrSeconds {
    Text(String),
    Seconds(f64),
}

/// Parses a time in JSON, where it may be a text or a number of seconds.
pub(super) fn number_or_text<'de, T, D>(deserializer: D) -> Result<T, D::Error>
where
    T: FromStr<Err: Display>,
    D: Deserializer<'de>,
{
    let text = match serde_json::Value::deserialize(deserializer)? {
        serde_json::Value::String(text) => text,
        other => other.to_string(),
    };
    text.parse().map_err(de::Error::custom)
}

/// Splits `text` before the first character that matches, or at its end if none does.
fn split_before(text: &str, matches: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(matches).unwrap_or(text.len()))
}
