//! The JSON of `/api/titles/{title}/sign`.

use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::duration::{TextOrSeconds, number_or_text, parse_duration};

const DAY_SECONDS: u64 = 24 * 3600;

/// The longest time for which a link can be signed.
const MAX_LIFETIME_DAYS: u64 = 3650;

/// How to sign a link. Each field may be in the query or in the body.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SignRequest {
    /// How long the link works: seconds, or a time like `15m`, `1h30m` or `7d`. By default `1h`.
    #[schema(value_type = Option<TextOrSeconds>)]
    pub expires: Option<Lifetime>,
    /// Voids the title's earlier links first.
    pub rotate: bool,
}

/// A link that opens one title for a time.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct SignedLink {
    /// The JWT, which goes in `/s/{jwt}/`.
    pub token: String,
    /// The first of `urls`, or the title's folder if it has no manifest yet.
    pub url: String,
    /// The URL of each manifest, with HLS first.
    pub urls: Vec<String>,
    /// The URL of the title's watch page.
    #[serde(default)]
    pub watch: String,
    /// When the link ends, in seconds since 1970.
    pub expires: u64,
    /// Reasons why the link may not play.
    pub warnings: Vec<String>,
}

/// For how many seconds a link works.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Lifetime(pub u64);

impl Lifetime {
    pub const DEFAULT: Self = Self(3600);
}

impl FromStr for Lifetime {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let seconds = parse_duration(text).ok().map(|time| time.as_secs_f64().ceil());
        match seconds.map(|seconds| seconds as u64) {
            None | Some(0) => Err("write a time like 90s, 15m, 1h30m or 7d".into()),
            Some(seconds) if seconds > MAX_LIFETIME_DAYS * DAY_SECONDS => Err(format!(
                "a link lasts at most {MAX_LIFETIME_DAYS}d; give its length, not a date"
            )),
            Some(seconds) => Ok(Self(seconds)),
        }
    }
}

impl<'de> Deserialize<'de> for Lifetime {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        number_or_text(deserializer)
    }
}

#[test]
fn a_lifetime_is_read_as_people_write_it() {
    for (text, seconds) in [("90", 90), ("1h 30m", 5400), ("1.5H", 5400), (" 7d", 604_800)] {
        assert_eq!(text.parse(), Ok(Lifetime(seconds)), "{text}");
    }
    for text in ["", "0", "-5", "1h-5m", "soon", "é", "nan", "inf", "1800000000"] {
        assert!(text.parse::<Lifetime>().is_err(), "{text}");
    }
}
