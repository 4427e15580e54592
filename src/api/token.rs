//! The bearer token that changes need.

use std::str::FromStr;

/// A secret. It has no `Debug` or `Display`, so that it cannot stray into a log.
#[derive(Clone, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Token(String);

impl Token {
    /// 128 bits from the system's generator.
    pub fn generate() -> Result<Self, getrandom::Error> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)?;
        Ok(Self(format!("{:032x}", u128::from_be_bytes(bytes))))
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Token {
    type Err = &'static str;

    /// Takes a token as a file or a terminal gives it: with white space or a byte-order mark around.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let token = text.trim_start_matches('\u{feff}').trim();
        let valid =
            (1..=512).contains(&token.len()) && token.bytes().all(|byte| byte.is_ascii_graphic());
        valid
            .then(|| Self(token.into()))
            .ok_or("a token is 1 to 512 ASCII letters, digits and signs, with no space")
    }
}

impl TryFrom<String> for Token {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}
