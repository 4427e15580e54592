//! Sending a JSON list that may have millions of items, without holding it in memory.

use std::convert::Infallible;
use std::iter;

use axum::body::Body;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use futures_util::stream;
use serde::Serialize;

/// Items in each chunk of the body.
const ITEMS_PER_CHUNK: usize = 256;

/// The response `{"key": [items]}`, whose items are written only as the client takes them.
pub fn json_list(
    key: &'static str,
    mut items: impl Iterator<Item = impl Serialize> + Send + 'static,
) -> Response {
    let mut separator = "";
    let item_chunks = iter::from_fn(move || {
        let mut chunk = String::new();
        for item in items.by_ref().take(ITEMS_PER_CHUNK) {
            chunk += separator;
            chunk += &serde_json::to_string(&item).ok()?;
            separator = ",";
        }
        (!chunk.is_empty()).then_some(chunk)
    });

    let opening = format!("{{\"{key}\":[");
    let chunks = iter::once(opening).chain(item_chunks).chain(["]}".into()]);
    let body = Body::from_stream(stream::iter(chunks.map(Ok::<_, Infallible>)));
    ([(CONTENT_TYPE, "application/json")], body).into_response()
}
