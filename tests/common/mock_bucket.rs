//! A bucket in memory that ignores conditions and keys, and can be slow to show what it has stored.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;

use axum::Router;
use axum::extract::{Query, State};
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use tower::ServiceExt;

use super::s3::BUCKET;

const OBJECT_HEADERS: [(&str, &str); 2] =
    [("etag", "\"0\""), ("last-modified", "Mon, 01 Jan 2024 00:00:00 GMT")];

/// Which call does not show the objects that are written from now on.
#[derive(Clone, Copy, PartialEq)]
pub enum Lag {
    Listing,
    Reading,
}

#[derive(Default)]
pub struct Contents {
    /// Each object's bytes, and the call that does not show it.
    pub objects: BTreeMap<String, (Bytes, Option<Lag>)>,
    pub lag: Option<Lag>,
    /// The key of every write so far.
    pub writes: Vec<String>,
    pub conditional_requests: usize,
}

pub struct MockBucket {
    pub endpoint: String,
    pub contents: Arc<Mutex<Contents>>,
}

impl MockBucket {
    /// Serves until the runtime ends. The runtime needs worker threads, because tests block.
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = format!("http://{}", listener.local_addr().unwrap());
        let contents = Arc::<Mutex<Contents>>::default();
        let router = Router::new().fallback(answer).with_state(contents.clone());
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let router = router.clone();
                let service = service_fn(move |request| router.clone().oneshot(request));
                tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
            }
        });
        Self { endpoint, contents }
    }
}

async fn answer(
    State(contents): State<Arc<Mutex<Contents>>>,
    Query(query): Query<HashMap<String, String>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> Response {
    let mut contents = contents.lock();
    if headers.keys().any(|name| name.as_str().starts_with("if-")) {
        contents.conditional_requests += 1;
    }
    let Some(key) = uri.path().strip_prefix(&format!("/{BUCKET}/")) else {
        return list(&contents, &query["prefix"]).into_response();
    };

    if method == Method::PUT {
        let lag = contents.lag;
        contents.objects.insert(key.into(), (body, lag));
        contents.writes.push(key.into());
        return OBJECT_HEADERS.into_response();
    }
    if method == Method::DELETE {
        contents.objects.remove(key);
        return StatusCode::NO_CONTENT.into_response();
    }
    match contents.objects.get(key) {
        None | Some((_, Some(Lag::Reading))) => StatusCode::NOT_FOUND.into_response(),
        Some((bytes, _)) => (OBJECT_HEADERS, bytes.clone()).into_response(),
    }
}

/// The XML that lists the objects and the folders in the folder `prefix`.
fn list(contents: &Contents, prefix: &str) -> String {
    let mut entries = BTreeSet::new();
    for (key, (bytes, lag)) in &contents.objects {
        let Some(rest) = key.strip_prefix(prefix).filter(|_| *lag != Some(Lag::Listing)) else {
            continue;
        };
        entries.insert(match rest.split_once('/') {
            Some((folder, _)) => {
                format!("<CommonPrefixes><Prefix>{prefix}{folder}/</Prefix></CommonPrefixes>")
            }
            None => format!(
                "<Contents><Key>{key}</Key><Size>{}</Size>\
                 <LastModified>2024-01-01T00:00:00Z</LastModified></Contents>",
                bytes.len()
            ),
        });
    }
    format!("<ListBucketResult>{}</ListBucketResult>", String::from_iter(entries))
}
