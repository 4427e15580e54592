//! Which requests count as viewing a title, and what tells one viewer from another.

use std::time::Instant;

use axum::http::header::{CONTENT_TYPE, FORWARDED, USER_AGENT};
use axum::http::request::Parts as Head;
use axum::http::{HeaderName, HeaderValue, Method};
use axum::response::Response;

use crate::http::state::Server;
use crate::http::transport::Connection;
use crate::http::url::{split_link, viewed_title};

const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");

/// Counts the sender of a request for a title's file or playlist as one of the title's viewers.
pub fn note_viewer(server: &Server, connection: &Connection, request: &Head, response: &Response) {
    // A page that lists titles fetches their posters, and nobody is watching those.
    let content_type = response.headers().get(CONTENT_TYPE);
    let is_picture = content_type.is_some_and(|kind| kind.as_bytes().starts_with(b"image/"));
    if request.method != Method::GET || is_picture {
        return;
    }
    let (link, route) = split_link(request.uri.path());
    let (Ok(origin), Some(title)) = (server.origin(), viewed_title(route)) else { return };

    // Behind a proxy, the first address in these headers is the client's. A client can forge it, so
    // nothing but this estimate depends on it.
    let headers = &request.headers;
    let chain = headers.get(X_FORWARDED_FOR).or_else(|| headers.get(FORWARDED));
    let forwarded_for = chain.and_then(|it| it.as_bytes().split(|&byte| byte == b',').next());
    let peer = forwarded_for.is_none().then(|| connection.peer.ip());

    let user_agent = headers.get(USER_AGENT).map(HeaderValue::as_bytes);
    origin.viewers.note(&title, (forwarded_for, peer, user_agent, link), Instant::now());
}
