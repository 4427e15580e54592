//! A node: one folder, served to origins that have its token.

use std::sync::Arc;
use std::time::Duration;

use axum::body::Body;
use axum::extract::{Path, Request, State};
use axum::http::header::CONTENT_LENGTH;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Extension, Router};
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use super::admin::health;
use super::playback::content;
use super::problem::Problem;
use super::router::route;
use super::transport::{self, Connection, Handler, Listener};
use super::{auth, body};
use crate::api::Token;
use crate::backend::{Backend, Error, Folder, Key, MAX_OBJECT_BYTES, Outgoing, Overloaded};
use crate::read::{Chunk, Content};

/// The most uploads that are held in memory at once. Others wait for their turn.
const MAX_PUTS: usize = 16;

/// How long an upload waits for its turn. With a stuck disk, uploads would otherwise pile up for ever.
const PUT_QUEUE_TIMEOUT: Duration = Duration::from_secs(60);

/// The header with the CRC-32 of an upload or a listing, so that damage on the way is noticed.
const CRC32: &str = "stripecast-crc32";

/// What the handlers of a node share.
struct Node {
    folder: Folder,
    put_permits: Semaphore,
}

/// Answers requests until `stopping`, and until they have finished.
pub async fn serve(listener: Listener, folder: Folder, token: Token, stopping: &CancellationToken) {
    let router = Router::new()
        .route("/v1/objects/{*key}", get(read).put(write).delete(delete))
        .route("/v1/folders/{*key}", get(list))
        .route("/healthz", get(health::alive))
        .with_state(Arc::new(Node { folder, put_permits: Semaphore::new(MAX_PUTS) }));
    transport::serve(listener, TokenGuard { token, router }, stopping).await;
}

/// Lets only requests with the token through to the node's routes.
struct TokenGuard {
    token: Token,
    router: Router,
}

impl Handler for TokenGuard {
    async fn handle(&self, request: Request, connection: &Arc<Connection>) -> Response {
        match auth::require_token(request.headers(), &self.token) {
            Ok(()) => route(&self.router, request, connection).await,
            Err(problem) => problem.into_response(),
        }
    }
}

/// Sends an object without looking at its bytes. The origin checks them.
async fn read(
    State(node): State<Arc<Node>>,
    Path(key): Path<String>,
    Extension(connection): Extension<Arc<Connection>>,
) -> Result<Response, Problem> {
    // TLS would have to read a mapped file, and a bad disk would then kill the process with SIGBUS.
    let may_map = !connection.is_encrypted();
    match node.folder.get_outgoing(&parse(&key)?, may_map).await? {
        Outgoing::Cached(mapped) => {
            let bytes = mapped.bytes();
            let len = bytes.len() as u64;
            let whole = Content::Whole([Chunk { bytes, mapped: Some(mapped) }].into());
            Ok(content::body(whole, len, connection).into_response())
        }
        Outgoing::Copied { len, chunks } => {
            Ok(([(CONTENT_LENGTH, len)], Body::from_stream(chunks)).into_response())
        }
    }
}

async fn write(
    State(node): State<Arc<Node>>,
    Path(key): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<StatusCode, Problem> {
    let key = parse(&key)?;
    let _permit =
        timeout(PUT_QUEUE_TIMEOUT, node.put_permits.acquire()).await.or(Err(Overloaded))?;
    let bytes = body::whole(&headers, body, MAX_OBJECT_BYTES as u64).await?;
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
    // Files that someone else has put in the folder may have names that are no keys.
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
            Error::Temporary(why) => Self::new(StatusCode::SERVICE_UNAVAILABLE, why),
            Error::Refused(why) => Self::new(StatusCode::INSUFFICIENT_STORAGE, why),
            Error::Corrupt(why) | Error::Unreachable(why) => {
                Self::new(StatusCode::INTERNAL_SERVER_ERROR, why)
            }
        }
    }
}
