//! Giving each request its [`Access`] before it reaches a handler, and keeping caches from handing
//! the reply to someone with less.

use axum::http::header::CACHE_CONTROL;
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};

use super::access::{Access, Credential};
use super::auth::{has_token, missing_token};
use super::caching;
use super::links::LinkError;
use super::problem::Problem;
use super::state::Server;
use super::url::{split_link, viewed_title};

/// Besides a viewer's routes, the first parts of the paths that need no token under `--private`.
/// Encoders have keys. The console's own files are the same on every origin, and a browser cannot
/// send the token for them. The page at `/` checks the token itself.
const OPEN_WHEN_PRIVATE: [&str; 7] =
    ["ingest", "time", "healthz", "readyz", "static", "players", ""];

/// The access of a request, or the reason why it gets none.
pub fn admit(server: &Server, request: &Head) -> Result<Access, Problem> {
    let path = request.uri.path();
    let all_private = server.settings.private;
    if let (Some(jwt), route) = split_link(path) {
        return admit_by_link(server, &request.method, jwt, route);
    }
    if has_token(&request.headers, &server.settings.token) {
        return Ok(Access { credential: Credential::Operator, all_private });
    }
    if all_private && !is_open_when_private(path) {
        return Err(missing_token());
    }
    Ok(Access { credential: Credential::None, all_private })
}

/// A viewer's routes stay open, so that they answer 404 for every title as they do for a private one.
fn is_open_when_private(path: &str) -> bool {
    let first_part = path.split('/').nth(1).unwrap_or_default();
    viewed_title(path).is_some() || OPEN_WHEN_PRIVATE.contains(&first_part)
}

/// Admits a request for `/s/{jwt}{route}`. Only the link counts, whatever headers come with it.
fn admit_by_link(
    server: &Server,
    method: &Method,
    jwt: &str,
    route: &str,
) -> Result<Access, Problem> {
    let library = server.origin()?.catalog.peek();
    let link = server.settings.link_keys.verify(jwt, &library)?;
    let access =
        Access { credential: Credential::Link(link), all_private: server.settings.private };

    let Some(title) = viewed_title(route) else {
        let detail =
            "a signed link opens only a viewer's routes, such as /s/TOKEN/media/TITLE/PATH";
        return Err(Problem::new(StatusCode::FORBIDDEN, detail));
    };
    if !access.may_see(&library, &title) {
        return Err(LinkError::OtherTitle.into());
    }
    if !matches!(*method, Method::GET | Method::HEAD) {
        return Err(Problem::new(StatusCode::FORBIDDEN, "a signed link allows only GET and HEAD"));
    }
    Ok(access)
}

/// Changes the Cache-Control in `headers`, which are those of the reply to a request for `uri`.
pub fn limit_caching(server: &Server, access: &Access, uri: &Uri, headers: &mut HeaderMap) {
    match &access.credential {
        Credential::Link(link) => caching::limit_max_age(headers, link.seconds_left()),
        Credential::Operator => {
            // Only a viewer's routes are ever cacheable.
            if let Some(title) = viewed_title(uri.path())
                && let Ok(origin) = server.origin()
                && access.is_private(&origin.catalog.peek(), &title)
            {
                headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
            }
        }
        Credential::None | Credential::Encoder(_) => {}
    }
}
