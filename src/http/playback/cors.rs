//! Letting a player on any page read from the origin.

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE, CONTENT_SECURITY_POLICY,
};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

/// The request headers that a page may send.
const ALLOWED_HEADERS: &str = "Range, If-Range, If-Match, If-None-Match, Cache-Control, \
    CMCD-Object, CMCD-Request, CMCD-Session, CMCD-Status";

/// The response headers that a page may read, besides those that it always may.
const EXPOSED_HEADERS: &str = "Content-Range, Content-Length, Accept-Ranges, ETag, Date, \
    Retry-After, Stripecast-Plan, Stripecast-Rounds, Stripecast-Retriever";

/// Adds the headers that every reply to a player has, errors included.
pub fn add_headers(headers: &mut HeaderMap) {
    headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, const { HeaderValue::from_static("*") });
    headers
        .insert(ACCESS_CONTROL_EXPOSE_HEADERS, const { HeaderValue::from_static(EXPOSED_HEADERS) });
    // A title may contain an HTML page, which must not run with the console's rights.
    headers.insert(CONTENT_SECURITY_POLICY, const { HeaderValue::from_static("sandbox") });
}

/// Answers a browser that asks what it may send.
pub fn preflight() -> Response {
    let headers = [
        (ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, OPTIONS"),
        (ACCESS_CONTROL_ALLOW_HEADERS, ALLOWED_HEADERS),
        (ACCESS_CONTROL_MAX_AGE, "86400"),
    ];
    (StatusCode::NO_CONTENT, headers).into_response()
}
