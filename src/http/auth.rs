//! Checking the bearer token that changes need, and the keys with which encoders push.
//!
//! Requests from loopback need it too, because behind a reverse proxy every client looks local.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, StatusCode};
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;

use super::access::{Access, Credential};
use super::problem::Problem;
use super::state::Server;
use super::url::UploadUrl;
use crate::api::Token;
use crate::catalog::TitleName;
use crate::origin::Origin;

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
    credentials(headers, "bearer").is_some_and(|given| is_same_secret(given, token.reveal()))
}

/// Refuses a request that does not carry `token`, with 401.
pub fn require_token(headers: &HeaderMap, token: &Token) -> Result<(), Problem> {
    if has_token(headers, token) {
        return Ok(());
    }
    Err(missing_token())
}

/// The 401 for a request that needs the token.
pub fn missing_token() -> Problem {
    let detail = "this needs the header `Authorization: Bearer TOKEN`, with the token that the \
                  server was given, or else the one in the file `token` of its data folder";
    Problem::new(StatusCode::UNAUTHORIZED, detail)
}

/// The access of an encoder's request for `url`. It needs the title's key, in the URL or as the
/// password of Basic authentication, or else the token.
pub fn admit_encoder(
    server: &Server,
    url: &UploadUrl,
    headers: &HeaderMap,
) -> Result<Access, Problem> {
    let password = basic_password(headers).filter(|password| !password.is_empty());
    let credential = if let Some(key) = url.key.or(password.as_deref()) {
        Credential::Encoder(require_key(server.origin()?, &url.title, key)?)
    } else if has_token(headers, &server.settings.token) {
        Credential::Operator
    } else {
        let detail = "a push needs the title's key, which `stripecast key TITLE` prints, as its \
                      password; or else the header `Authorization: Bearer TOKEN`";
        return Err(Problem::new(StatusCode::UNAUTHORIZED, detail).offering_basic());
    };
    Ok(Access { credential, all_private: server.settings.private })
}

/// The title's name if `key` is the key of the title called `name`, and otherwise a 403.
fn require_key(origin: &Origin, name: &str, key: &str) -> Result<TitleName, Problem> {
    if let Ok(name) = name.parse::<TitleName>()
        && let Some(expected) = origin.catalog.peek().keys.get(&name)
        && is_same_secret(expected, key)
    {
        return Ok(name);
    }
    let detail = "that is not this title's key; `stripecast key TITLE` prints the URL to push to";
    Err(Problem::new(StatusCode::FORBIDDEN, detail))
}

/// The password of Basic authentication (RFC 7617). The user's name means nothing here.
fn basic_password(headers: &HeaderMap) -> Option<String> {
    let decoded = BASE64.decode(credentials(headers, "basic")?).ok()?;
    let user_and_password = String::from_utf8_lossy(&decoded);
    Some(user_and_password.split_once(':')?.1.to_owned())
}

/// What follows `scheme` in the Authorization header.
fn credentials<'a>(headers: &'a HeaderMap, scheme: &str) -> Option<&'a str> {
    let (given_scheme, credentials) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given_scheme.eq_ignore_ascii_case(scheme).then(|| credentials.trim())
}

/// Compares two secrets by their hashes, so that the time taken does not show where they differ.
fn is_same_secret(a: &str, b: &str) -> bool {
    blake3::hash(a.as_bytes()) == blake3::hash(b.as_bytes())
}
