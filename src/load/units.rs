//! Times and amounts, as people write and read them.

use std::time::Duration;

use crate::api;

/// The longest time that any flag accepts, and so the longest run.
pub const MAX_DURATION: Duration = Duration::from_secs(24 * 3600);

/// Parses a time like `500ms` or `1h30m`, of at most [`MAX_DURATION`].
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    match api::parse_duration(text)? {
        time if time <= MAX_DURATION => Ok(time),
        _ => Err("the limit is 24h".into()),
    }
}

/// A count with its thousands marked: `12,345`.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// Bytes in powers of 1,000: `1.25 MB`.
pub fn bytes(bytes: f64) -> String {
    let units = [(1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB")];
    let (scale, unit) = units.into_iter().find(|(scale, _)| bytes >= *scale).unwrap_or((1.0, "B"));
    format!("{} {unit}", figures(bytes / scale))
}

/// A number of milliseconds, in the unit that suits it: `0.42 ms`, `1.5 s`.
pub fn millis(millis: f64) -> String {
    match millis {
        ..1000.0 => format!("{} ms", figures(millis)),
        _ => format!("{} s", figures(millis / 1000.0)),
    }
}

/// A number rounded to about three significant figures, with no trailing zeros.
pub fn figures(number: f64) -> String {
    let scale = match number {
        ..10.0 => 100.0,
        ..100.0 => 10.0,
        _ => return count(number.round() as u64),
    };
    ((number * scale).round() / scale).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_read_as_typed() {
        for (text, millis) in [
            ("30", 30_000),
            ("0", 0),
            (" 1.5 S ", 1500),
            ("250ms", 250),
            ("1m30s", 90_000),
            ("2h", 7_200_000),
        ] {
            assert_eq!(parse_duration(text), Ok(Duration::from_millis(millis)), "{text}");
        }
        for text in ["", "s", "-1", "1 2", "1e3", "inf", "1,5s", "3 days", "25h", &"9".repeat(400)]
        {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn amounts_keep_three_figures() {
        assert_eq!([0.0, 999.0, 1_254_000.0].map(bytes), ["0 B", "999 B", "1.25 MB"]);
        assert_eq!([0.418, 41.84, 1500.0].map(millis), ["0.42 ms", "41.8 ms", "1.5 s"]);
        assert_eq!(figures(12_345.6), "12,346");
    }
}
