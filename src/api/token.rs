//! The bearer token that authorizes changes to an origin or a node.

use std::str::FromStr;

/// The length of the longest token that is accepted.
const MAX_TOKEN_BYTES: usize = 512;

/// A secret token. It has no `Debug` or `Display`, so that it cannot be logged by accident.
#[derive(Clone, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Token(String);

impl Token {
    /// Makes a token of 128 bits from the operating system's random number generator.
    pub fn generate() -> Result<Self, getrandom::Error> {
        let mut bytes = [0; 16];
        getrandom::fill(&mut bytes)?;
        Ok(Self(format!("{:032x}", u128::from_be_bytes(bytes))))
    }

    /// The secret itself, to send or to show on purpose.
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl FromStr for Token {
    type Err = &'static str;

    /// Ignores the white space and byte-order mark that a file or a terminal may put around a token.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let token = text.trim_start_matches('\u{feff}').trim();
        let has_valid_length = (1..=MAX_TOKEN_BYTES).contains(&token.len());
        if !has_valid_length || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("a token is 1 to 512 ASCII letters, digits and signs, with no space");
        }
        Ok(Self(token.into()))
    }
}

impl TryFrom<String> for Token {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}
