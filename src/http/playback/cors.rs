//! Letting players on other sites' pages read from the origin.

use axum::http::header::{
    ACCESS_CONTROL_ALLOW_CREDENTIALS, ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS,
    ACCESS_CONTROL_ALLOW_ORIGIN, ACCESS_CONTROL_EXPOSE_HEADERS, ACCESS_CONTROL_MAX_AGE,
    CONTENT_SECURITY_POLICY, ORIGIN, VARY,
};
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};

/// The request headers that a page may send.
const ALLOWED_HEADERS: &str = "Authorization, Range, If-Range, If-Match, If-None-Match, \
    If-Modified-Since, If-Unmodified-Since, Cache-Control, CMCD-Object, CMCD-Request, \
    CMCD-Session, CMCD-Status";

/// The response headers that a page may read, besides those that it always may.
const EXPOSED_HEADERS: &str = "Content-Range, Content-Length, Accept-Ranges, ETag, Date, \
    Retry-After, Stripecast-Plan, Stripecast-Rounds, Stripecast-Retriever";

/// Whether the page that made a request may read the reply.
pub enum PageAccess {
    /// No sites are listed, so any page may, but not with credentials.
    AnyPage,
    /// The page's site, whose `Origin` header this is, is listed.
    Listed(HeaderValue),
    /// Sites are listed, and the request came from none of them.
    Unlisted,
}

impl PageAccess {
    /// The access of a request with these `headers`, if the operator has listed the sites `listed`.
    pub fn of(headers: &HeaderMap, listed: &[String]) -> Self {
        if listed.is_empty() {
            return Self::AnyPage;
        }
        match headers.get(ORIGIN) {
            Some(site) if listed.iter().any(|listed| site == listed) => Self::Listed(site.clone()),
            _ => Self::Unlisted,
        }
    }

    /// Adds the headers that every reply to a player has, errors included.
    pub fn add_headers(self, headers: &mut HeaderMap) {
        // A title may contain an HTML page, which must not run with the console's rights. Only
        // the watch page comes with a policy of its own.
        headers
            .entry(CONTENT_SECURITY_POLICY)
            .or_insert(const { HeaderValue::from_static("sandbox") });
        headers.insert(
            ACCESS_CONTROL_EXPOSE_HEADERS,
            const { HeaderValue::from_static(EXPOSED_HEADERS) },
        );

        match self {
            Self::AnyPage => {
                headers
                    .insert(ACCESS_CONTROL_ALLOW_ORIGIN, const { HeaderValue::from_static("*") });
            }
            Self::Listed(site) => {
                headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, site);
                headers.insert(ACCESS_CONTROL_ALLOW_CREDENTIALS, HeaderValue::from_static("true"));
                vary_by_origin(headers);
            }
            // Without this, a cache would give the same reply to a listed site, whose page could
            // not read it.
            Self::Unlisted => {
                vary_by_origin(headers);
            }
        }
    }
}

/// Adds `Origin` to Vary. It all goes on one line, since nginx before 1.23 reads only the last.
fn vary_by_origin(headers: &mut HeaderMap) {
    let both = const { HeaderValue::from_static("Accept-Encoding, Origin") };
    match headers.get_mut(VARY) {
        Some(vary) if vary == "Accept-Encoding" => *vary = both,
        _ => {
            headers.append(VARY, const { HeaderValue::from_static("Origin") });
        }
    }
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
