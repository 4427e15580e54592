//! `/api/titles`: listing, adding and removing titles.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::header::ETAG;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::{StreamExt, stream};
use serde::Deserialize;

use super::json_list::{json_list, json_list_of_pages};
use crate::api::{FileInfo, Files, RECIPE, SegmentInfo, Segments, TitleInfo, Titles, WARNING};
use crate::backend::Overloaded;
use crate::catalog::offload;
use crate::http::access::Access;
use crate::http::auth::Operator;
use crate::http::body;
use crate::http::conditions::{etag, precondition};
use crate::http::openapi::Binary;
use crate::http::playback::segments::{find_track, parse_list};
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::http::title_pages::{TitlesQuery, describe};
use crate::manifest::percent_decode;
use crate::origin::{Added, RemoveError, check_title_precondition, save_archive};
use crate::package::Package;

/// The largest archive that can be added. It waits on the origin's disk until it has been read.
const MAX_ARCHIVE_BYTES: u64 = 256 << 30;

/// The query of a track's list of segments.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SegmentsQuery {
    /// Like `4-6` or `0,3,6-8`; by default all.
    segments: Option<String>,
}

/// The query of a title's list of files.
#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct FilesQuery {
    /// Just this file.
    path: Option<String>,
}

/// List the titles
///
/// With `limit`, the reply is one page. Without it, the reply has every title that matches.
#[utoipa::path(
    get, path = "/api/titles", tag = "titles", params(TitlesQuery),
    responses((status = 200, description = "By name.", body = Titles)),
)]
pub async fn list(
    access: Access,
    Opened(origin): Opened,
    Query(query): Query<TitlesQuery>,
) -> Result<Response, Problem> {
    let query = query.checked()?;
    let first = query.page(&origin, &access).await;
    if query.limit.is_some() || first.next.is_none() {
        return Ok(Json(first).into_response());
    }

    // Each later page is made only when the client has taken the one before.
    let later = stream::unfold(first.next, move |after| {
        let (mut query, origin, access) = (query.clone(), origin.clone(), access.clone());
        async move {
            query.after = Some(after?.to_string());
            let page = query.page(&origin, &access).await;
            Some((page.titles, page.next))
        }
    });
    Ok(json_list_of_pages("titles", stream::iter([first.titles]).chain(later)))
}

/// Describe a title
#[utoipa::path(
    get, path = "/api/titles/{title}", tag = "titles", params(("title" = String, Path)),
    responses((status = 200, description = "The title.", body = TitleInfo)),
)]
pub async fn show(
    access: Access,
    Opened(origin): Opened,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    let title = access.find_stored(&origin, &name)?;
    let file_count = title.inline().map_or(0, |title| title.files.len());
    let respond = move || {
        // The ETag stands for the title's files, so that a later PUT or DELETE can depend on them.
        let headers = [(ETAG, etag(title.summary().digest))];
        (headers, Json(describe(&origin, &access, &title))).into_response()
    };
    Ok(offload(file_count, respond).await)
}

/// List a track's segments
#[utoipa::path(
    get, path = "/api/titles/{title}/tracks/{track}", tag = "titles",
    params(("title" = String, Path), ("track" = String, Path), SegmentsQuery),
    responses((status = 200, description = "With the backends that hold each.", body = Segments)),
)]
pub async fn segments(
    access: Access,
    Opened(origin): Opened,
    Path((name, id)): Path<(String, String)>,
    Query(query): Query<SegmentsQuery>,
) -> Result<Response, Problem> {
    let title = access.find_title(&origin, &name).await?;
    let (track_index, track) = find_track(&title, &id)?;
    let numbers: Box<dyn Iterator<Item = u64> + Send> = match query.segments {
        Some(list) => Box::new(parse_list(Some(&list), track)?.into_iter()),
        None => Box::new(track.numbers()),
    };
    let describe = move |number| SegmentInfo::of(&title, &title.tracks[track_index], number);
    Ok(json_list("segments", numbers.filter_map(describe)))
}

/// List a title's files
#[utoipa::path(
    get, path = "/api/titles/{title}/files", tag = "titles", params(("title" = String, Path), FilesQuery),
    responses((status = 200, description = "With the checksums of their pieces.", body = Files)),
)]
pub async fn files(
    access: Access,
    Opened(origin): Opened,
    Path(name): Path<String>,
    Query(query): Query<FilesQuery>,
) -> Result<Response, Problem> {
    let title = access.find_title(&origin, &name).await?;
    if let Some(path) = query.path {
        let found = title.file(&path).map(|(path, file)| FileInfo::of(path, file));
        return Ok(json_list("files", found.into_iter()));
    }
    // Files that have left a live window, and only wait to be deleted, are not listed.
    let files = title.files.clone().into_iter().filter(|(_, file)| file.expires().is_none());
    Ok(json_list("files", files.map(|(path, file)| FileInfo::of(&path, &file))))
}

/// Add or replace a title
///
/// Atomically, from a tar archive with a manifest at its top.
#[utoipa::path(
    put, path = "/api/titles/{title}", tag = "titles", params(("title" = String, Path)), security(("token" = [])),
    request_body(content = Binary, content_type = "application/x-tar"),
    responses((status = 201, description = "Added.", body = TitleInfo), (status = 200, description = "Replaced.", body = TitleInfo)),
)]
pub async fn put(
    State(server): State<Arc<Server>>,
    _: Operator,
    access: Access,
    Opened(origin): Opened,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Response), Problem> {
    let title = name.parse().map_err(Problem::bad_request)?;
    origin.catalog.writable()?;
    // This is checked again at the commit. Checking now saves the client a long upload.
    let precondition = precondition(&headers);
    check_title_precondition(&precondition, &origin.catalog.library(), &title)?;
    let chunks = body::chunks(&headers, body, MAX_ARCHIVE_BYTES)?;

    let _permit = server.archive_uploads.try_acquire().or(Err(Overloaded))?;
    let archive = save_archive(&server.settings.upload_folder, chunks).await?;
    let package = read_archive(&server, archive, &headers).await?;

    let (status, verb) = match origin.add(title, package, &precondition, &Arc::default()).await? {
        Added::Created => (StatusCode::CREATED, "added"),
        Added::Replaced => (StatusCode::OK, "replaced"),
    };
    tracing::info!("{verb} the title {name:?}");
    Ok((status, show(access, Opened(origin), Path(name)).await?))
}

/// Remove a title
///
/// This also cancels the upload of a video for it.
#[utoipa::path(
    delete, path = "/api/titles/{title}", tag = "titles", params(("title" = String, Path)), security(("token" = [])),
    responses((status = 204, description = "Removed. Its space is freed after the grace.")),
)]
pub async fn delete(
    State(server): State<Arc<Server>>,
    _: Operator,
    Opened(origin): Opened,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Result<StatusCode, Problem> {
    let title = name.parse().map_err(Problem::bad_request)?;
    let precondition = precondition(&headers);
    origin.catalog.writable()?;

    // The job ends first, or it would bring the title back. A request that is refused ends nothing.
    let is_allowed = check_title_precondition(&precondition, &origin.catalog.library(), &title);
    let had_upload = is_allowed.is_ok() && server.uploads.cancel(&title).await;
    match origin.remove(title, &precondition).await {
        Ok(()) => tracing::info!("removed the title {name:?}"),
        Err(RemoveError::NoSuchTitle(_)) if had_upload => {}
        Err(error) => return Err(error.into()),
    }
    Ok(StatusCode::NO_CONTENT)
}

/// Parses an archive's manifests, and adds what `stripecast add` says of it in the request's headers.
async fn read_archive(
    server: &Server,
    archive: std::fs::File,
    headers: &HeaderMap,
) -> Result<Package, Problem> {
    let lock = server.archive_parsing.clone().lock_owned().await;
    let parse = move || {
        // The thread holds the lock, since it goes on parsing even if the client leaves.
        let _lock = lock;
        Package::from_archive(archive)
    };
    let mut package = offload(usize::MAX, parse).await?;

    package.recipe = headers.get(RECIPE).and_then(|recipe| recipe.to_str().ok()).map(Into::into);
    let warnings = headers.get_all(WARNING).iter().filter_map(|warning| warning.to_str().ok());
    package.add_notes(warnings.map(|warning| percent_decode(warning).to_string()));
    Ok(package)
}
