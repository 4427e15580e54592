//! Live ingest: an encoder's uploads, with the token or with its title's key.

use std::sync::Arc;

use axum::extract::{Path, Query, Request, State};
use axum::http::header::HOST;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::{Extension, Json};
use futures_util::StreamExt;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::auth::{Operator, is_same_secret};
use super::link::Link;
use super::window::flag;
use super::{Origin, Problem, Store, Token, body, media};
use crate::api::IngestKey;
use crate::catalog::TitleName;
use crate::ingest::{PushOutcome, Refusal};
use crate::manifest::FilePath;

/// The largest file that can be pushed.
const MAX_FILE_BYTES: u64 = 4 << 30;

/// How many chunks of a refused body are read, so that the uploads behind it are not lost too.
const MAX_SKIPPED_CHUNKS: usize = 4096;

#[derive(Serialize, ToSchema)]
pub struct Refusals {
    /// Newest first.
    refusals: Vec<Refusal>,
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct KeyQuery {
    /// Makes a new key. The old one stops working at once.
    #[serde(default, deserialize_with = "flag")]
    rotate: bool,
}

/// Push or delete a file
#[utoipa::path(
    method(put, post, delete), path = "/media/{title}/{*path}", tag = "live", security(("token" = [])),
    params(("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    responses((status = 201, description = "Stored."), (status = 204, description = "Replaced or deleted."), (status = 202, description = "Safely noted, but viewers do not see it yet.")),
)]
pub async fn with_token(
    State(origin): State<Arc<Origin>>,
    store: Store,
    Extension(link): Extension<Arc<Link>>,
    request: Request,
) -> Result<StatusCode, Problem> {
    let admitted = origin.settings.token.require(request.headers());
    let rest = request.uri().path().strip_prefix("/media/").unwrap_or_default().to_owned();
    push(&store, &link, &rest, admitted, request).await
}

/// Push or delete a file, by key
///
/// The key goes in the path because ffmpeg's DASH muxer drops headers and queries.
#[utoipa::path(
    method(put, post, delete), path = "/ingest/{key}/{title}/{*path}", tag = "live",
    params(("key" = String, Path), ("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    responses((status = 201, description = "Stored."), (status = 204, description = "Replaced or deleted."), (status = 202, description = "Safely noted, but viewers do not see it yet.")),
)]
pub async fn with_key(
    store: Store,
    Extension(link): Extension<Arc<Link>>,
    request: Request,
) -> Result<StatusCode, Problem> {
    let path = request.uri().path().strip_prefix("/ingest/").unwrap_or_default().to_owned();
    let (key, rest) = path.split_once('/').unwrap_or_default();
    let title = media::split(rest).0.parse::<TitleName>().ok();
    let known = title.and_then(|title| store.reader.catalog.peek().keys.get(&title).cloned());
    let admitted = known.is_some_and(|known| is_same_secret(&known, key)).then_some(());
    let admitted = admitted.ok_or_else(|| {
        Problem::new(
            StatusCode::FORBIDDEN,
            "that is not this title's key; `stripecast key TITLE` prints the URL to push to",
        )
    });
    push(&store, &link, rest, admitted, request).await
}

/// Get a title's key
///
/// The title need not exist yet.
#[utoipa::path(
    post, path = "/api/titles/{title}/key", tag = "live", params(("title" = String, Path), KeyQuery), security(("token" = [])),
    responses((status = 200, description = "The key.", body = IngestKey)),
)]
pub async fn key(
    _: Operator,
    store: Store,
    Path(name): Path<String>,
    Query(query): Query<KeyQuery>,
    headers: HeaderMap,
) -> Result<Json<IngestKey>, Problem> {
    let name: TitleName = name.parse().map_err(Problem::bad_request)?;
    let fresh = Token::generate()
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    let key = store.ingest.key(name.clone(), fresh.reveal().into(), query.rotate).await?;
    let host = headers.get(HOST).and_then(|host| host.to_str().ok()).unwrap_or("localhost");
    Ok(Json(IngestKey {
        url: format!("http://{host}/ingest/{key}/{}/", name.to_url_segment()),
        key,
    }))
}

/// List refused uploads
#[utoipa::path(get, path = "/api/refusals", tag = "live", responses((status = 200, description = "The latest.", body = Refusals)))]
pub async fn refusals(
    State(origin): State<Arc<Origin>>,
    store: Store,
    headers: HeaderMap,
) -> Json<Refusals> {
    let mut refusals = store.ingest.live.refusals();
    if !origin.settings.token.admits(&headers) {
        // What a backend said may hold its address.
        for refusal in refusals.iter_mut().filter(|refusal| refusal.status >= 500) {
            refusal.detail =
                "the backends could not store it; the log and the token holder's view say why"
                    .into();
        }
    }
    Json(Refusals { refusals })
}

/// Shows the refusal of a push that reached no handler, such as one whose URL lacks a part.
pub fn note_stray(store: &Store, path: &str, status: StatusCode) {
    let detail = "this is no URL to push to; `stripecast key TITLE` prints one, to which a file's name is added";
    store.ingest.live.refuse("", &redact(path), (status.as_u16(), "invalid"), detail);
}

/// A path with all that could be a key left out. One that was pasted wrongly may be anywhere in it.
pub fn redact(path: &str) -> String {
    let is_keyed = path.starts_with("/ingest/");
    let like_a_key =
        |part: &str| part.len() == 32 && part.bytes().all(|byte| byte.is_ascii_hexdigit());
    let parts = path
        .split('/')
        .enumerate()
        .map(|(at, part)| if like_a_key(part) || (is_keyed && at == 2) { "***" } else { part });
    parts.collect::<Vec<_>>().join("/")
}

async fn push(
    store: &Store,
    link: &Link,
    rest: &str,
    admitted: Result<(), Problem>,
    request: Request,
) -> Result<StatusCode, Problem> {
    let (name, path) = media::split(rest);
    let is_delete = request.method() == Method::DELETE;
    let mut body = body::chunks(request.into_body(), MAX_FILE_BYTES);
    let pushed = async {
        admitted?;
        link.allow_pipelined_uploads();
        let receipt = async {
            let name: TitleName = name.parse().map_err(Problem::bad_request)?;
            // The URL that `key` prints ends in a slash, and people add another.
            let path: FilePath =
                path.trim_start_matches('/').parse().map_err(Problem::bad_request)?;
            store.reader.catalog.writable()?;
            if is_delete {
                return Ok(store.ingest.delete(&name, path).await?);
            }
            let arrival = store.ingest.live.arrive(&name, path, link.request_began());
            Ok::<_, Problem>(store.ingest.put(arrival, &mut body).await?)
        };
        let receipt = receipt.await;
        body.take(MAX_SKIPPED_CHUNKS).count().await;
        receipt
    };
    match pushed.await {
        Ok(PushOutcome::Created) => Ok(StatusCode::CREATED),
        Ok(PushOutcome::Done) => Ok(StatusCode::NO_CONTENT),
        Ok(PushOutcome::Deferred) => Ok(StatusCode::ACCEPTED),
        Err(problem) => {
            let cause = match problem.status {
                401 | 403 => "access",
                413 => "size",
                400 => "invalid",
                _ => "store",
            };
            store.ingest.live.refuse(
                &redact(&name),
                &redact(&path),
                (problem.status, cause),
                &problem.detail,
            );
            Err(problem)
        }
    }
}
