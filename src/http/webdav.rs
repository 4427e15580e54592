//! Enough of WebDAV (RFC 4918) for an encoder that makes or looks for a folder before it uploads.
//!
//! Nothing here changes a title. A title has no folders apart from those in its files' paths.

use axum::http::header::{ALLOW, CACHE_CONTROL, CONTENT_TYPE};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use quick_xml::escape::escape;

use super::auth::admit_encoder;
use super::problem::Problem;
use super::state::Server;
use super::url::UploadUrl;

/// Answers MKCOL or PROPFIND on a URL that takes uploads. `None` for any other request.
pub async fn answer(server: &Server, request: &Head) -> Option<Response> {
    if !matches!(request.method.as_str(), "MKCOL" | "PROPFIND") {
        return None;
    }
    let url = UploadUrl::parse(request.uri.path())?;
    let mut response = answer_encoder(server, request, &url).await.into_response();
    add_headers(response.headers_mut());
    Some(response)
}

/// Both methods need the same access as an upload.
async fn answer_encoder(
    server: &Server,
    request: &Head,
    url: &UploadUrl<'_>,
) -> Result<Response, Problem> {
    let origin = server.origin()?;
    let access = admit_encoder(server, url, &request.headers)?;
    let UploadUrl { title: name, path, .. } = url;

    if request.method.as_str() == "MKCOL" {
        return Ok(StatusCode::CREATED.into_response());
    }

    let title = match access.find_stored(origin, name) {
        Ok(stored) => Some(origin.reader.title(&stored).await?),
        Err(_) => None,
    };
    let file = title.as_ref().and_then(|title| title.newest_file(path));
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
    Ok(multistatus(request.uri.path(), &properties))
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

/// Adds the headers of every WebDAV reply. A client knows a WebDAV server by them.
pub fn add_headers(headers: &mut HeaderMap) {
    let methods = "OPTIONS, GET, HEAD, PUT, POST, DELETE, MKCOL, PROPFIND";
    headers.insert(ALLOW, HeaderValue::from_static(methods));
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert("dav", HeaderValue::from_static("1"));
}
