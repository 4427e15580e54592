//! `/api/titles`: listing, adding and removing titles.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::header::CONTENT_TYPE;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Response};
use futures_util::{TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use tokio::io::AsyncWriteExt;

use super::auth::Operator;
use super::{Origin, Problem, Store, body, window};
use crate::api::{
    FileInfo, Files, PieceInfo, RECIPE, SegmentInfo, Segments, TitleInfo, Titles, TrackInfo,
    WARNING,
};
use crate::backend::Overloaded;
use crate::catalog::{File, Title, offload};
use crate::manifest::{FilePath, percent_decode};
use crate::origin::Added;
use crate::package::Package;

/// The largest archive that can be added. It waits on the origin's disk until it has been read.
const MAX_ARCHIVE_BYTES: u64 = 256 << 30;

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SegmentsQuery {
    /// Like `4-6` or `0,3,6-8`; by default all.
    segments: Option<String>,
}

#[derive(Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct FilesQuery {
    /// Just this file.
    path: Option<String>,
}

/// List the titles
#[utoipa::path(get, path = "/api/titles", tag = "titles", responses((status = 200, description = "By name.", body = Titles)))]
pub async fn list(store: Store) -> Json<Titles> {
    let library = store.reader.catalog.library();
    let titles = offload(library.file_count(), move || {
        library.titles.values().map(|title| store.describe(title)).collect()
    });
    Json(Titles { titles: titles.await })
}

/// Describe a title
#[utoipa::path(get, path = "/api/titles/{title}", tag = "titles", params(("title" = String, Path)), responses((status = 200, description = "The title.", body = TitleInfo)))]
pub async fn show(store: Store, Path(name): Path<String>) -> Result<Json<TitleInfo>, Problem> {
    let title = store.title(&name)?;
    Ok(Json(offload(title.files.len(), move || store.describe(&title)).await))
}

/// List a track's segments
#[utoipa::path(
    get, path = "/api/titles/{title}/tracks/{track}", tag = "titles",
    params(("title" = String, Path), ("track" = String, Path), SegmentsQuery),
    responses((status = 200, description = "With the backends that hold each.", body = Segments)),
)]
pub async fn segments(
    store: Store,
    Path((name, id)): Path<(String, String)>,
    Query(query): Query<SegmentsQuery>,
) -> Result<Response, Problem> {
    let title = store.title(&name)?;
    let (position, track) = window::track(&title, &id)?;
    let indexes: Box<dyn Iterator<Item = u64> + Send> = match query.segments {
        Some(list) => Box::new(window::segments(Some(&list), track)?.into_iter()),
        None => Box::new(track.numbers()),
    };
    let describe = move |index| {
        let segment = title.tracks[position].segment(index)?;
        let range = segment.span.range.as_ref();
        let whole = || title.files.get(&segment.span.path).map_or(0, File::size);
        Some(SegmentInfo {
            index,
            path: segment.span.path.clone(),
            range: range.map(|range| [range.start, range.end.saturating_sub(1)]),
            size: if segment.gap {
                0
            } else {
                range.map_or_else(whole, |range| range.end - range.start)
            },
            gap: segment.gap,
            backends: title.holders_of(segment).unwrap_or_default(),
        })
    };
    Ok(json_list("segments", indexes.filter_map(describe)))
}

/// List a title's files
#[utoipa::path(
    get, path = "/api/titles/{title}/files", tag = "titles", params(("title" = String, Path), FilesQuery),
    responses((status = 200, description = "With the checksums of their pieces.", body = Files)),
)]
pub async fn files(
    store: Store,
    Path(name): Path<String>,
    Query(query): Query<FilesQuery>,
) -> Result<Response, Problem> {
    let title = store.title(&name)?;
    let describe = |(path, file): (FilePath, File)| {
        let pieces = file.pieces().iter().map(|piece| PieceInfo {
            size: piece.len,
            crc32: piece.crc,
            blake3: piece.hash.to_string(),
        });
        FileInfo { path, size: file.size(), pieces: pieces.collect() }
    };
    Ok(match query.path {
        Some(path) => json_list(
            "files",
            title
                .file(&path)
                .map(|(path, file)| (path.clone(), file.clone()))
                .into_iter()
                .map(describe),
        ),
        None => json_list(
            "files",
            title
                .files
                .clone()
                .into_iter()
                .filter(|(_, file)| file.expires().is_none())
                .map(describe),
        ),
    })
}

/// Add or replace a title
///
/// Atomically, from a tar archive with a manifest at its top.
#[utoipa::path(
    put, path = "/api/titles/{title}", tag = "titles", params(("title" = String, Path)), security(("token" = [])),
    request_body(content = String, content_type = "application/x-tar"),
    responses((status = 201, description = "Added.", body = TitleInfo), (status = 200, description = "Replaced.", body = TitleInfo)),
)]
pub async fn put(
    State(origin): State<Arc<Origin>>,
    _: Operator,
    store: Store,
    Path(name): Path<String>,
    headers: HeaderMap,
    body: Body,
) -> Result<(StatusCode, Json<TitleInfo>), Problem> {
    let title = name.parse().map_err(Problem::bad_request)?;
    store.reader.catalog.writable()?;
    let _slot = origin.adds.try_acquire().or(Err(Overloaded))?;
    let archive = spool(&origin, body).await?;
    let turn = origin.surveying.clone().lock_owned().await;
    let survey = move || (Package::from_archive(archive), turn).0;
    let mut package = offload(usize::MAX, survey).await?;
    package.recipe = headers.get(RECIPE).and_then(|recipe| recipe.to_str().ok()).map(Into::into);
    let notes = headers.get_all(WARNING).iter();
    package.warn(notes.filter_map(|note| Some(percent_decode(note.to_str().ok()?).to_string())));
    let added = store.add(title, package, true, &Arc::default()).await?;
    tracing::info!(
        "{} the title {name:?}",
        if added == Added::Created { "added" } else { "replaced" }
    );
    Ok((
        if added == Added::Created { StatusCode::CREATED } else { StatusCode::OK },
        show(store, Path(name)).await?,
    ))
}

/// Remove a title
#[utoipa::path(
    delete, path = "/api/titles/{title}", tag = "titles", params(("title" = String, Path)), security(("token" = [])),
    responses((status = 204, description = "Removed. Its space is freed after the grace.")),
)]
pub async fn delete(
    _: Operator,
    store: Store,
    Path(name): Path<String>,
) -> Result<StatusCode, Problem> {
    store.remove(name.parse().map_err(Problem::bad_request)?).await?;
    tracing::info!("removed the title {name:?}");
    Ok(StatusCode::NO_CONTENT)
}

impl Store {
    pub fn describe(&self, title: &Title) -> TitleInfo {
        let (catalog, summary) = (&self.reader.catalog, title.summary());
        let (roster, live) = (catalog.peek().roster.clone(), catalog.fleet.available());
        let copies = summary
            .fewest_copies(live)
            .into_iter()
            .chain(self.reader.damage.fewest_copies(title.id, live));
        let tracks = title.tracks.iter().map(|track| TrackInfo {
            id: track.id.clone(),
            first: track.first,
            count: track.segments.len(),
        });
        TitleInfo {
            name: title.name.clone(),
            manifests: title.about.manifests.clone(),
            files: title.files.len(),
            bytes: summary.bytes,
            stored_bytes: summary.stored_on(roster.all()),
            survives: copies.min().unwrap_or(roster.copies()) as isize - 1,
            live: summary.live,
            warnings: title.about.warnings.clone(),
            tracks: tracks.collect(),
            recipe: title.about.recipe.clone(),
        }
    }
}

/// Copies a body to a file with no name, so that nothing is left of it whatever happens. An archive
/// cannot be read as it comes, since its manifests may be last.
async fn spool(origin: &Origin, body: Body) -> Result<std::fs::File, Problem> {
    let full = |error| {
        Problem::new(
            StatusCode::INSUFFICIENT_STORAGE,
            format!("the origin cannot hold the upload on its own disk: {error}; make room there"),
        )
    };
    let file = origin.settings.spool.as_ref().and_then(|folder| tempfile::tempfile_in(folder).ok());
    let file = tokio::fs::File::from_std(file.map_or_else(tempfile::tempfile, Ok).map_err(full)?);
    let (mut file, mut chunks) =
        (tokio::io::BufWriter::with_capacity(1 << 20, file), body::chunks(body, MAX_ARCHIVE_BYTES));
    while let Some(chunk) = chunks.try_next().await? {
        file.write_all(&chunk).await.map_err(full)?;
    }
    file.flush().await.map_err(full)?;
    Ok(file.into_inner().into_std().await)
}

/// `{"key": [items]}`, made as it is sent, because there may be millions.
fn json_list(
    key: &'static str,
    mut items: impl Iterator<Item = impl Serialize> + Send + 'static,
) -> Response {
    let mut separator = "";
    let chunks = std::iter::from_fn(move || {
        let mut chunk = String::new();
        for item in items.by_ref().take(256) {
            chunk += std::mem::replace(&mut separator, ",");
            chunk += &serde_json::to_string(&item).ok()?;
        }
        (!chunk.is_empty()).then_some(chunk)
    });
    let text = [format!("{{\"{key}\":[")].into_iter().chain(chunks).chain(["]}".into()]);
    (
        [(CONTENT_TYPE, "application/json")],
        Body::from_stream(stream::iter(text.map(Ok::<_, Infallible>))),
    )
        .into_response()
}
