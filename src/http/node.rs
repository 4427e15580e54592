//! A node: one folder, served to origins that have its token.

use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use bytes::BytesMut;
use futures_util::TryStreamExt;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;

use super::link::Link;
use super::server::{self, Responder};
use super::{Problem, Token, body, content, routes};
use crate::backend::mapped::Mapped;
use crate::backend::{Backend, Error, Folder, Key, MAX_OBJECT_BYTES};
use crate::read::{Chunk, Content};

/// Objects that are taken into memory at once. Others wait their turn, as long as the origin will.
const MAX_PUTS: usize = 16;

/// The checksum of an upload or a listing, which have no other.
const CRC32: &str = "stripecast-crc32";

struct Node {
    folder: Folder,
    puts: Semaphore,
}

struct Routes {
    token: Token,
    router: Router,
}

/// Answers requests until `stopping`, and until they have finished.
pub async fn serve(
    listener: TcpListener,
    folder: Folder,
    token: Token,
    stopping: &CancellationToken,
) {
    let router = Router::new()
        .route("/v1/objects/{*key}", get(read).put(write).delete(delete))
        .route("/v1/folders/{*key}", get(list))
        .route("/healthz", get(routes::alive))
        .with_state(Arc::new(Node { folder, puts: Semaphore::new(MAX_PUTS) }));
    server::serve(listener, Routes { token, router }, stopping).await;
}

impl Responder for Routes {
    async fn respond(&self, request: Request, link: &Arc<Link>) -> Response {
        match self.token.require(request.headers()) {
            Ok(()) => routes::route_with(&self.router, request, link).await,
            Err(problem) => problem.into_response(),
        }
    }
}

/// The bytes go from the page cache to the socket unread. It is the origin that checks them.
async fn read(
    State(node): State<Arc<Node>>,
    Path(key): Path<String>,
    Extension(link): Extension<Arc<Link>>,
) -> Result<Body, Problem> {
    let key = parse(&key)?;
    let Ok(mapped) = Mapped::object(node.folder.open(&key).await?) else {
        return Ok(node.folder.get(&key).await?.try_collect::<BytesMut>().await?.freeze().into());
    };
    let bytes = mapped.bytes();
    let len = bytes.len() as u64;
    Ok(content::body(Content::Whole([Chunk { bytes, mapped: Some(mapped) }].into()), len, &link))
}

async fn write(
    State(node): State<Arc<Node>>,
    Path(key): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<StatusCode, Problem> {
    let (key, _turn) = (parse(&key)?, node.puts.acquire().await);
    let bytes = body::whole(body, MAX_OBJECT_BYTES as u64).await?;
    if headers.get(CRC32) != Some(&crc32fast::hash(&bytes).into()) {
        return Err(Problem::bad_request(format!(
            "the body does not match its {CRC32} header; send it again"
        )));
    }
    node.folder.put(&key, bytes).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn delete(
    State(node): State<Arc<Node>>,
    Path(key): Path<String>,
) -> Result<StatusCode, Problem> {
    node.folder.delete(&parse(&key)?).await?;
    Ok(StatusCode::NO_CONTENT)
}

async fn list(
    State(node): State<Arc<Node>>,
    Path(key): Path<String>,
) -> Result<impl IntoResponse, Problem> {
    let folder = parse(&key)?;
    let mut names = node.folder.list(&folder).await?;
    names.retain(|name| folder.join(name).is_ok());
    let text = names.join("\n");
    Ok(([(CRC32, crc32fast::hash(text.as_bytes()).to_string())], text))
}

fn parse(key: &str) -> Result<Key, Problem> {
    key.parse().map_err(Problem::bad_request)
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        match error {
            Error::Missing => Self::not_found(error),
            Error::Refused(why) => Self::new(StatusCode::INSUFFICIENT_STORAGE, why),
            Error::Corrupt(why) | Error::Unreachable(why) => {
                Self::new(StatusCode::INTERNAL_SERVER_ERROR, why)
            }
        }
    }
}
