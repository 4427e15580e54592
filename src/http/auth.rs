//! Who may change things. Loopback gets no favours: behind a reverse proxy everyone looks local.

use std::str::FromStr;
use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};

use super::{Origin, Problem};

/// A secret. It has no `Debug` or `Display`, so that it cannot stray into a log.
#[derive(Clone, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct Token(String);

/// Proof that a request carried the origin's token.
pub struct Operator;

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

    pub(super) fn admits(&self, headers: &HeaderMap) -> bool {
        let credentials =
            headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        credentials.is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case("bearer") && is_same_secret(token.trim(), &self.0)
        })
    }

    pub(super) fn require(&self, headers: &HeaderMap) -> Result<(), Problem> {
        let detail = "this needs the header `Authorization: Bearer TOKEN`, with the token that the server \
                      was given, or else the one in the file `token` of its data folder";
        self.admits(headers)
            .then_some(())
            .ok_or_else(|| Problem::new(StatusCode::UNAUTHORIZED, detail))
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

impl FromRequestParts<Arc<Origin>> for Operator {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, origin: &Arc<Origin>) -> Result<Self, Problem> {
        origin.settings.token.require(&parts.headers).map(|()| Self)
    }
}

/// Compares in a time that says nothing of where two secrets differ.
pub fn is_same_secret(a: &str, b: &str) -> bool {
    blake3::hash(a.as_bytes()) == blake3::hash(b.as_bytes())
}
