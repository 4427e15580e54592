//! How much of a pushed title to keep, as people write it.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::duration::{number_or_text, parse_duration};
use crate::catalog::Keep;

/// A time like `2h`, or `all`, or `0` for only the encoder's own window.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct KeepText(pub Keep);

impl FromStr for KeepText {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str =
            "write a time like 90s, 2h or 7d, or `all`, or 0 for the encoder's own window";
        if text.trim().eq_ignore_ascii_case("all") {
            return Ok(Self(Keep::All));
        }
        let seconds = parse_duration(text).or(Err(ADVICE))?.as_secs_f64().ceil() as u64;
        match u32::try_from(seconds).or(Err(ADVICE))? {
            0 => Ok(Self(Keep::Window)),
            seconds => Ok(Self(Keep::Seconds(seconds))),
        }
    }
}

impl fmt::Display for KeepText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Keep::Window => f.write_str("0"),
            Keep::Seconds(seconds) if seconds % 3600 == 0 => write!(f, "{}h", seconds / 3600),
            Keep::Seconds(seconds) if seconds % 60 == 0 => write!(f, "{}m", seconds / 60),
            Keep::Seconds(seconds) => write!(f, "{seconds}s"),
            Keep::All => f.write_str("all"),
        }
    }
}

impl Serialize for KeepText {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for KeepText {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        number_or_text(deserializer)
    }
}

#[test]
fn it_is_read_as_people_write_it_and_shown_in_one_way() {
    for (text, shown) in
        [("2h", "2h"), (" 120 min", "2h"), ("90", "90s"), ("All", "all"), ("0s", "0")]
    {
        assert_eq!(text.parse::<KeepText>().unwrap().to_string(), shown);
    }
    for text in ["", "-1", "ever", "99999d"] {
        assert!(text.parse::<KeepText>().is_err(), "{text}");
    }
}
