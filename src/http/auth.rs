//! Checking the bearer token that changes need.
//!
//! Requests from loopback need it too, because behind a reverse proxy every client looks local.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, StatusCode};

use super::problem::Problem;
use super::state::Server;
use crate::api::Token;

/// An extractor that refuses a request without the origin's token.
pub struct Operator;

impl FromRequestParts<Arc<Server>> for Operator {
    type Rejection = Problem;

    async fn from_request_parts(head: &mut Head, server: &Arc<Server>) -> Result<Self, Problem> {
        require_token(&head.headers, &server.settings.token)?;
        Ok(Self)
    }
}

/// Whether a request carries `token` as its bearer token.
pub fn has_token(headers: &HeaderMap, token: &Token) -> bool {
    let authorization = headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok());
    let Some((scheme, given)) = authorization.and_then(|text| text.split_once(' ')) else {
        return false;
    };
    scheme.eq_ignore_ascii_case("bearer") && is_same_secret(given.trim(), token.reveal())
}

/// Refuses a request that does not carry `token`, with 401.
pub fn require_token(headers: &HeaderMap, token: &Token) -> Result<(), Problem> {
    if has_token(headers, token) {
        return Ok(());
    }
    let detail = "this needs the header `Authorization: Bearer TOKEN`, with the token that the \
                  server was given, or else the one in the file `token` of its data folder";
    Err(Problem::new(StatusCode::UNAUTHORIZED, detail))
}

/// Compares two secrets by their hashes, so that the time taken does not show where they differ.
pub fn is_same_secret(a: &str, b: &str) -> bool {
    blake3::hash(a.as_bytes()) == blake3::hash(b.as_bytes())
}
