//! Live ingest: an encoder's uploads, with the token or with its title's key.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axum::body::Body;
use axum::extract::{Path, Query, Request, State};
use axum::http::header::{
    AUTHORIZATION, CACHE_CONTROL, CONTENT_LENGTH, CONTENT_SECURITY_POLICY, EXPECT,
};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};
use axum::response::Response;
use axum::{Extension, Json};
use futures_util::StreamExt;
use serde::Deserialize;

use super::auth::{Operator, admit_encoder};
use super::body;
use super::conditions::precondition;
use super::openapi::Binary;
use super::playback::media;
use super::problem::Problem;
use super::refusals::record_refusal;
use super::state::{Opened, Server};
use super::transport::Connection;
use super::url::{UploadUrl, flag};
use crate::api::{IngestKey, Token};
use crate::catalog::TitleName;
use crate::ingest::PushOutcome;
use crate::manifest::FilePath;
use crate::origin::Origin;

/// The largest file that can be pushed.
const MAX_FILE_BYTES: u64 = 4 << 30;

/// How many chunks of a refused body are read and thrown away. An unread body would end the
/// connection, and the uploads that are pipelined behind it would be lost.
const MAX_SKIPPED_CHUNKS: usize = 4096;

/// How far back an upload that was held or forwarded is dated. Ingest gives up on a segment once a
/// later one is old enough, and after a takeover the earlier one may still be at another standby.
const MAX_BACKDATING: Duration = Duration::from_secs(1);

/// When a request first reached an origin, if it may have been held or forwarded since.
#[derive(Clone)]
pub struct RequestBegan(pub SystemTime);

/// The query of a request for a title's key.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct KeyQuery {
    /// Makes a new key. The old one stops working at once.
    #[serde(default, deserialize_with = "flag")]
    rotate: bool,
}

/// Push or delete a file
///
/// In place of the token, the title's key may be sent as the password of Basic authentication.
#[utoipa::path(
    method(put, post, delete), path = "/media/{title}/{*path}", tag = "live", security(("token" = [])),
    params(("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    request_body(content = Binary, content_type = "*/*"),
    responses((status = 201, description = "Stored."), (status = 204, description = "Replaced or deleted."), (status = 202, description = "Safely noted, but viewers do not see it yet.")),
)]
pub async fn with_token(
    State(server): State<Arc<Server>>,
    Opened(origin): Opened,
    Extension(connection): Extension<Arc<Connection>>,
    request: Request,
) -> Result<StatusCode, Problem> {
    push(&server, &origin, &connection, request).await
}

/// Push or delete a file, by key
///
/// The key goes in the path because ffmpeg's DASH muxer drops headers and queries.
#[utoipa::path(
    method(put, post, delete), path = "/ingest/{key}/{title}/{*path}", tag = "live",
    params(("key" = String, Path), ("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    request_body(content = Binary, content_type = "*/*"),
    responses((status = 201, description = "Stored."), (status = 204, description = "Replaced or deleted."), (status = 202, description = "Safely noted, but viewers do not see it yet.")),
)]
pub async fn with_key(
    State(server): State<Arc<Server>>,
    Opened(origin): Opened,
    Extension(connection): Extension<Arc<Connection>>,
    request: Request,
) -> Result<StatusCode, Problem> {
    push(&server, &origin, &connection, request).await
}

/// Read back a pushed file
///
/// This gives the newest version that was pushed, even a manifest that viewers do not get yet. ffmpeg
/// reads its playlist this way to carry on with `-hls_flags append_list`.
#[utoipa::path(
    method(get, head), path = "/ingest/{key}/{title}/{*path}", tag = "live",
    params(("key" = String, Path), ("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    responses(
        (status = 200, description = "The file, with the media type of its extension.", content_type = "*/*", body = Binary),
        (status = 206, description = "A range of it.", content_type = "*/*", body = Binary),
        (status = 304, description = "It has not changed."),
    ),
)]
pub async fn read_back(
    State(server): State<Arc<Server>>,
    Opened(origin): Opened,
    Extension(connection): Extension<Arc<Connection>>,
    request: Head,
) -> Result<Response, Problem> {
    let url = upload_url(&request.uri)?;
    let access = admit_encoder(&server, &url, &request.headers)?;
    let UploadUrl { title: name, path, .. } = url;

    // ffmpeg does not wait for replies, so its last upload may still be on its way.
    media::wait_for_upload(&origin, &access, &name, &path).await?;
    let title = access.find_title(&origin, &name).await?;
    let Some((path, file)) = title.newest_file(&path) else {
        return Err(Problem::not_found(format!("{path:?} has not been pushed to {name:?}")));
    };
    let mut response = media::send(&server, &connection, &request, &title, path, file).await?;
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    Ok(response)
}

/// Get a title's key
///
/// The title need not exist yet.
#[utoipa::path(
    post, path = "/api/titles/{title}/key", tag = "live", params(("title" = String, Path), KeyQuery), security(("token" = [])),
    responses((status = 200, description = "The key.", body = IngestKey)),
)]
pub async fn key(
    State(server): State<Arc<Server>>,
    _: Operator,
    Opened(origin): Opened,
    Path(name): Path<String>,
    Query(query): Query<KeyQuery>,
    request: Head,
) -> Result<Json<IngestKey>, Problem> {
    let name: TitleName = name.parse().map_err(Problem::bad_request)?;
    let fresh = Token::generate()
        .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    let key = origin.ingest.key(name.clone(), fresh.reveal().into(), query.rotate).await?;
    let base = server.base_url(&request);
    Ok(Json(IngestKey { url: format!("{base}/ingest/{key}/{}/", name.to_url_segment()), key }))
}

fn upload_url(uri: &Uri) -> Result<UploadUrl<'_>, Problem> {
    UploadUrl::parse(uri.path()).ok_or_else(|| Problem::not_found("this is no URL to push to"))
}

/// Stores or deletes the file that `request` names. Every refusal is recorded, because encoders
/// ignore replies.
async fn push(
    server: &Server,
    origin: &Origin,
    connection: &Connection,
    request: Request,
) -> Result<StatusCode, Problem> {
    let uri = request.uri().clone();
    let url = upload_url(&uri)?;
    let access = admit_encoder(server, &url, request.headers());
    let UploadUrl { title: name, path, .. } = url;
    if let Err(problem) = access {
        // ffmpeg begins each upload this way, and sends its password once it has been asked for it.
        let headers = request.headers();
        let is_asking = problem.status == 401
            && headers.contains_key(EXPECT)
            && !headers.contains_key(AUTHORIZATION);
        if !is_asking {
            record_refusal(origin, &name, &path, &problem);
        }
        return Err(problem);
    }

    connection.allow_pipelined_uploads();
    let outcome = change_file(origin, connection, &name, &path, request).await;
    match outcome {
        Ok(PushOutcome::Created) => Ok(StatusCode::CREATED),
        Ok(PushOutcome::Done) => Ok(StatusCode::NO_CONTENT),
        Ok(PushOutcome::Deferred) => Ok(StatusCode::ACCEPTED),
        Err(problem) => {
            record_refusal(origin, &name, &path, &problem);
            Err(problem)
        }
    }
}

async fn change_file(
    origin: &Origin,
    connection: &Connection,
    name: &str,
    path: &str,
    request: Request,
) -> Result<PushOutcome, Problem> {
    let (head, body) = request.into_parts();
    let mut chunks = body::chunks(&head.headers, body, MAX_FILE_BYTES)?;
    let change = async {
        let name: TitleName = name.parse().map_err(Problem::bad_request)?;
        let path: FilePath = path.parse().map_err(Problem::bad_request)?;
        origin.catalog.writable()?;
        let precondition = precondition(&head.headers);

        if head.method == Method::DELETE {
            return Ok(origin.ingest.delete(&name, path, &precondition).await?);
        }
        body::require_length(&head)?;
        let began = match head.extensions.get() {
            Some(RequestBegan(began)) => (SystemTime::now() - MAX_BACKDATING).max(*began),
            None => connection.request_began(),
        };
        let mut upload = origin.ingest.streams.begin_upload(&name, path, began);
        // An encoder that knows a segment's length has all of it, and sends it at once.
        if !head.headers.contains_key(CONTENT_LENGTH) {
            upload.share_while_arriving();
        }
        Ok(origin.ingest.put(upload, &mut chunks, &precondition).await?)
    };
    let outcome = change.await;
    chunks.take(MAX_SKIPPED_CHUNKS).count().await;
    outcome
}

/// Reads what is left of an upload that has been answered, so that its connection can go on.
pub async fn skip_body(body: Body) {
    if let Ok(chunks) = body::chunks(&HeaderMap::new(), body, MAX_FILE_BYTES) {
        chunks.take(MAX_SKIPPED_CHUNKS).count().await;
    }
}
