//! Publishing a video file: `/api/titles/{title}/video` and `/api/uploads`.

use std::sync::Arc;

use axum::Json;
use axum::body::{Body, HttpBody};
use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use serde::Deserialize;

use super::jobs;
use crate::api::{Line, TitleInfo, UploadInfo, UploadList};
use crate::catalog::offload;
use crate::http::access::Access;
use crate::http::auth::Operator;
use crate::http::body;
use crate::http::conditions::precondition;
use crate::http::openapi::Binary;
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::http::title_pages::describe;
use crate::http::url::flag;
use crate::origin::{MAX_VIDEO_BYTES, UploadError, UploadRequest};
use crate::package::video;

/// The query of an upload. An unknown name is refused, since a misspelt `private` would publish.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct VideoQuery {
    /// The heights at which to encode it, like `1080,720,360`. By default it keeps its one size.
    ladder: Option<String>,
    /// Makes the title private as it is added. Without this, the title's setting stays as it is.
    #[serde(default, deserialize_with = "flag")]
    private: bool,
}

/// Add or replace a title from a video file
///
/// The origin packages it with ffmpeg, and goes on if the client leaves after its upload. With
/// `Content-Type: application/x-tar`, the body is an archive of one video and its subtitle files.
#[utoipa::path(
    put, path = "/api/titles/{title}/video", tag = "titles", params(("title" = String, Path), VideoQuery), security(("token" = [])),
    request_body(content((Binary = "application/octet-stream"), (Binary = "application/x-tar"))),
    responses((status = 200, description = "A line of JSON at a time.", content_type = "application/x-ndjson", body = Line<TitleInfo>)),
)]
pub async fn put_video(
    State(server): State<Arc<Server>>,
    _: Operator,
    access: Access,
    Path(name): Path<String>,
    Query(query): Query<VideoQuery>,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let origin = server.origin()?.clone();
    let ladder = query.ladder.as_deref().map(str::parse).transpose();
    let ladder = ladder.map_err(|advice| Problem::bad_request(format!("`ladder`: {advice}")))?;
    let request = UploadRequest {
        title: name.parse().map_err(Problem::bad_request)?,
        options: video::Options { ladder },
        make_private: query.private,
        precondition: precondition(&headers),
        is_archive: is_tar(&headers),
        announced_bytes: body.size_hint().lower(),
    };
    let chunks = body::chunks(&headers, body, MAX_VIDEO_BYTES)?;
    if query.private {
        // The key is made now, so that read-only origins can sign links too.
        origin.catalog.writable()?;
        server.ensure_signing_key().await?;
    }

    let job = server.uploads.start(origin.clone(), request, chunks).await?;
    // Some clients stop sending when a reply begins. If the job fails first, its outcome says why.
    let was_received = job.received.await.is_ok();
    let outcome = async move {
        job.outcome.await.unwrap_or(Err(UploadError::Interrupted))?;
        let title = access.find_stored(&origin, &name)?;
        Ok(offload(usize::MAX, move || describe(&origin, &access, &title)).await)
    };
    if was_received {
        jobs::follow(job.meter, outcome).await
    } else {
        Err(outcome.await.err().unwrap_or_else(|| UploadError::Interrupted.into()))
    }
}

/// Cancel the upload of a video
///
/// This also takes a failed upload off the list.
#[utoipa::path(
    delete, path = "/api/titles/{title}/video", tag = "titles", params(("title" = String, Path)), security(("token" = [])),
    responses((status = 204, description = "It has stopped, and the title is as it was.")),
)]
pub async fn cancel(
    State(server): State<Arc<Server>>,
    _: Operator,
    Opened(origin): Opened,
    Path(name): Path<String>,
) -> Result<StatusCode, Problem> {
    let title = name.parse().map_err(Problem::bad_request)?;
    origin.catalog.writable()?;
    if server.uploads.cancel(&title).await {
        return Ok(StatusCode::NO_CONTENT);
    }
    Err(Problem::not_found(format!("{name:?} has no upload to cancel; it may have been added")))
}

/// List the uploads of video
#[utoipa::path(
    get, path = "/api/uploads", tag = "titles", security(("token" = [])),
    responses((status = 200, description = "Those under way, and then recent failures.", body = UploadList)),
)]
pub async fn list(State(server): State<Arc<Server>>, _: Operator) -> Json<UploadList> {
    let mut uploads = Vec::new();
    for status in server.uploads.list() {
        uploads.push(UploadInfo {
            title: status.title,
            progress: status.progress,
            error: status.error,
        });
    }
    let added = server.uploads.added();
    Json(UploadList { ffmpeg: server.uploads.has_ffmpeg().await, uploads, added })
}

fn is_tar(headers: &HeaderMap) -> bool {
    let content_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let media_type = content_type.unwrap_or_default().split(';').next().unwrap_or_default();
    media_type.trim().eq_ignore_ascii_case("application/x-tar")
}
