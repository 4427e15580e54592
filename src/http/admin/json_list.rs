//! Sending a JSON list that may have millions of items, without holding it in memory.

use std::iter;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use futures_util::{Stream, StreamExt, stream};
use serde::Serialize;

/// Items in each chunk of the body.
const ITEMS_PER_CHUNK: usize = 256;

/// The response `{"key": [items]}`, whose items are written only as the client takes them.
pub fn json_list(
    key: &'static str,
    mut items: impl Iterator<Item = impl Serialize> + Send + 'static,
) -> Response {
    let pages = iter::from_fn(move || {
        let page: Vec<_> = items.by_ref().take(ITEMS_PER_CHUNK).collect();
        (!page.is_empty()).then_some(page)
    });
    json_list_of_pages(key, stream::iter(pages))
}

/// The same, for items that come in pages. Each page is one chunk of the body.
pub fn json_list_of_pages(
    key: &'static str,
    pages: impl Stream<Item = Vec<impl Serialize>> + Send + 'static,
) -> Response {
    let mut separator = "";
    let item_chunks = pages.map(move |page| {
        let mut chunk = String::new();
        for item in page {
            chunk += separator;
            chunk += &serde_json::to_string(&item)?;
            separator = ",";
        }
        Ok::<_, serde_json::Error>(chunk)
    });

    let opening = stream::iter([Ok(format!("{{\"{key}\":["))]);
    let closing = stream::iter([Ok("]}".into())]);
    let body = Body::from_stream(opening.chain(item_chunks).chain(closing));
    ([(CONTENT_TYPE, "application/json")], body).into_response()
}
