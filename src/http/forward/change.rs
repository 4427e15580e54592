//! Which requests only the writer can answer, and which of those may be sent twice.

use axum::http::Method;
use axum::http::header::{IF_MATCH, IF_NONE_MATCH, IF_UNMODIFIED_SINCE};
use axum::http::request::Parts as Head;

use crate::http::url::{UploadUrl, title_and_path};

/// A request for the writer. Faults and the cache belong to one origin, so they are not among these.
pub struct StoreChange {
    /// The title that it changes, or nothing for a change to the whole store.
    pub title: String,
    /// Whether it is an encoder's request. That includes reading a file back, which must find the
    /// uploads that the writer is still receiving.
    pub is_from_encoder: bool,
    /// Whether it has the same effect and the same reply if the first try did take effect.
    pub is_repeatable: bool,
}

impl StoreChange {
    /// `None` for a request that any origin answers by itself.
    pub fn of(request: &Head) -> Option<Self> {
        let path = request.uri.path();
        let conditions = [IF_MATCH, IF_NONE_MATCH, IF_UNMODIFIED_SINCE];
        let is_conditional = conditions.iter().any(|name| request.headers.contains_key(name));

        if let Some(url) = UploadUrl::parse(path) {
            let is_repeatable = match request.method {
                Method::PUT | Method::POST | Method::DELETE => !is_conditional,
                Method::GET | Method::HEAD if url.key.is_some() => true,
                _ => return None,
            };
            return Some(Self { title: url.title.into(), is_from_encoder: true, is_repeatable });
        }

        if let Some(location) = path.strip_prefix("/api/titles/") {
            let (title, action) = title_and_path(location);
            let is_repeatable = match (request.method.as_str(), &*action) {
                ("PUT", "") => !is_conditional,
                // A second rotation only replaces a secret that nobody has seen.
                ("PATCH", "") | ("POST", "key" | "sign") => true,
                ("DELETE", "") | ("PUT" | "DELETE", "video") => false,
                _ => return None,
            };
            return Some(Self { title: title.into(), is_from_encoder: false, is_repeatable });
        }

        let is_repeatable = match (request.method.as_str(), path) {
            // Only the writer has uploads to list.
            ("POST", "/api/repair") | ("GET" | "HEAD", "/api/uploads") => true,
            ("POST", "/api/reshape") => false,
            _ => return None,
        };
        Some(Self { title: String::new(), is_from_encoder: false, is_repeatable })
    }
}
