//! Enough of WebDAV (RFC 4918) for an encoder that makes or looks for a folder before it uploads.
//!
//! Nothing here changes a title. A title has no folders apart from those in its files' paths.

use axum::http::header::{ALLOW, CONTENT_TYPE};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use quick_xml::escape::escape;

use super::auth::{require_key, require_token_or_key};
use super::playback::cors;
use super::problem::Problem;
use super::state::{Server, find_title};
use super::url::title_and_path;

/// Whether `method` on `path` is a request that [`answer`] takes.
pub fn is_request(method: &Method, path: &str) -> bool {
    matches!(method.as_str(), "MKCOL" | "PROPFIND" | "OPTIONS")
        && (path.starts_with("/media/") || path.starts_with("/ingest/"))
}

/// Answers MKCOL, PROPFIND or OPTIONS on a URL that takes uploads.
pub fn answer(server: &Server, request: &Head) -> Result<Response, Problem> {
    let mut response =
        if request.method == Method::OPTIONS && request.uri.path().starts_with("/media/") {
            // Browsers ask here too.
            cors::preflight()
        } else if request.method == Method::OPTIONS {
            StatusCode::OK.into_response()
        } else {
            answer_encoder(server, request)?
        };
    add_headers(response.headers_mut());
    Ok(response)
}

/// Answers MKCOL or PROPFIND, which need the same access as an upload.
fn answer_encoder(server: &Server, request: &Head) -> Result<Response, Problem> {
    let origin = server.origin()?;
    let url_path = request.uri.path();
    let (key, location) = match url_path.strip_prefix("/ingest/") {
        Some(rest) => {
            let (key, location) = rest.split_once('/').unwrap_or_default();
            (Some(key), location)
        }
        None => (None, url_path.strip_prefix("/media/").unwrap_or_default()),
    };
    let (name, path) = title_and_path(location);
    match key {
        Some(key) => require_key(origin, &name, key)?,
        None => require_token_or_key(server, origin, &name, &request.headers)?,
    }

    if request.method.as_str() == "MKCOL" {
        return Ok(StatusCode::CREATED.into_response());
    }

    let title = find_title(origin, &name).ok();
    let file = title.as_ref().and_then(|title| title.newest_file(&path));
    // A folder that was made is not recorded, so every name that looks like a folder's is one.
    let last_part = path.rsplit('/').next().unwrap_or_default();
    let properties = match file {
        Some((_, file)) => {
            format!("<resourcetype/><getcontentlength>{}</getcontentlength>", file.size())
        }
        None if !last_part.contains('.') => "<resourcetype><collection/></resourcetype>".into(),
        None => {
            return Err(Problem::not_found(format!("{path:?} has not been pushed to {name:?}")));
        }
    };
    Ok(multistatus(url_path, &properties))
}

/// The reply to PROPFIND. It describes `url_path` alone, and never lists what a folder holds.
fn multistatus(url_path: &str, properties: &str) -> Response {
    let body = format!(
        "<?xml version=\"1.0\" encoding=\"utf-8\"?>\n\
         <multistatus xmlns=\"DAV:\"><response><href>{}</href><propstat><prop>{properties}</prop>\
         <status>HTTP/1.1 200 OK</status></propstat></response></multistatus>\n",
        escape(url_path)
    );
    let headers = [(CONTENT_TYPE, "application/xml; charset=utf-8")];
    (StatusCode::MULTI_STATUS, headers, body).into_response()
}

/// Adds the headers by which a client knows a WebDAV server.
fn add_headers(headers: &mut HeaderMap) {
    let methods = "OPTIONS, GET, HEAD, PUT, POST, DELETE, MKCOL, PROPFIND";
    headers.insert(ALLOW, HeaderValue::from_static(methods));
    headers.insert("dav", HeaderValue::from_static("1"));
}
