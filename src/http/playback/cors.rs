//! Letting a player on any page read from the origin.
//!
//! The headers are the same for every request, so they are simply set. `CorsLayer` would answer a
//! preflight with 200 and write header names in lower case, and clients have been given 204 and
//! these spellings.

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, CONTENT_SECURITY_POLICY,
};
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use tower_http::set_header::SetResponseHeaderLayer;

/// The request headers that a page may send.
const ALLOWED_HEADERS: &str = "Range, If-Range, If-Match, If-None-Match, Cache-Control, \
    CMCD-Object, CMCD-Request, CMCD-Session, CMCD-Status";

/// The response headers that a page may read, besides those that it always may.
const EXPOSED_HEADERS: &str = "Content-Range, Content-Length, Accept-Ranges, ETag, Date, \
    Retry-After, Stripecast-Plan, Stripecast-Rounds, Stripecast-Retriever";

type SetHeader = SetResponseHeaderLayer<HeaderValue>;

/// The layers that add the headers of every reply to a player, errors included.
pub fn headers() -> (SetHeader, SetHeader, SetHeader) {
    let set = |name, value| SetHeader::overriding(name, HeaderValue::from_static(value));
    (
        set(ACCESS_CONTROL_ALLOW_ORIGIN, "*"),
        set(ACCESS_CONTROL_EXPOSE_HEADERS, EXPOSED_HEADERS),
        // A title may contain an HTML page, which must not run with the console's rights.
        set(CONTENT_SECURITY_POLICY, "sandbox"),
    )
}

/// Answers a browser that asks what it may send.
pub async fn preflight() -> Response {
    let headers = [
        (ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, OPTIONS"),
        (ACCESS_CONTROL_ALLOW_HEADERS, ALLOWED_HEADERS),
        (ACCESS_CONTROL_MAX_AGE, "86400"),
    ];
    (StatusCode::NO_CONTENT, headers).into_response()
}
