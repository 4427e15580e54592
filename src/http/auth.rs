//! Who may change things. Loopback gets no favours: behind a reverse proxy everyone looks local.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::http::{HeaderMap, StatusCode};

use super::{Origin, Problem};
use crate::api::Token;

/// Proof that a request carried the origin's token.
pub struct Operator;

impl Token {
    pub(super) fn admits(&self, headers: &HeaderMap) -> bool {
        let credentials =
            headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
        credentials.is_some_and(|(scheme, token)| {
            scheme.eq_ignore_ascii_case("bearer") && is_same_secret(token.trim(), self.reveal())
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
