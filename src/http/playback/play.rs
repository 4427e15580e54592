//! `/play`: HLS that the origin writes, with the segments and parts of a recording. Also `/time`.

use std::convert::Infallible;
use std::sync::Arc;

use axum::Extension;
use axum::body::Body;
use axum::extract::{Query, State};
use axum::http::Method;
use axum::http::header::{CACHE_CONTROL, CONTENT_LENGTH, CONTENT_TYPE};
use axum::http::request::Parts as Head;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use futures_util::stream;
use serde::Deserialize;

use super::content::{self, Representation};
use super::{media, mime};
use crate::http::access::Access;
use crate::http::caching;
use crate::http::compression::Encoding;
use crate::http::openapi::Binary;
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::http::transport::Connection;
use crate::http::url::{split_link, title_and_path};
use crate::manifest::write::iso_8601;
use crate::origin::Origin;
use crate::play::{PartContent, Playlist, Reload, StoredPart, TimeSpan};
use crate::read::Extents;

/// The query of a playlist, besides the `_HLS_` directives of a reload.
#[derive(Default, Deserialize, utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SpanQuery {
    /// Seconds from the title's start, or on a pushed title an RFC 3339 time.
    start: Option<String>,
    /// The same. Without it, a live title keeps growing.
    end: Option<String>,
}

/// Play any title as HLS
///
/// Open `master.m3u8`, which names the rest. It is low-latency while the title is pushed in chunks.
#[utoipa::path(
    method(get, head), path = "/play/{title}/{*path}", tag = "viewers",
    params(("title" = String, Path), ("path" = String, Path, description = "May hold slashes."), SpanQuery),
    responses(
        (status = 200, description = "A playlist, a segment or a part.", content((String = "application/vnd.apple.mpegurl"), (Binary = "*/*"))),
        (status = 206, description = "A range of it.", content_type = "*/*", body = Binary),
        (status = 304, description = "It has not changed."),
    ),
)]
pub async fn play(
    State(server): State<Arc<Server>>,
    Extension(connection): Extension<Arc<Connection>>,
    access: Access,
    request: Head,
) -> Result<Response, Problem> {
    serve(&server, &access, &connection, &request).await
}

/// Get the time
///
/// A DASH player sets its clock by this, if an MPD names it in `UTCTiming`.
#[utoipa::path(
    method(get, head), path = "/time", tag = "viewers",
    responses((status = 200, description = "In ISO 8601.", content_type = "text/plain", body = String)),
)]
pub async fn time(Opened(origin): Opened) -> String {
    iso_8601(origin.ingest.streams.now())
}

/// The same as [`play()`], for a caller that does not go through the router.
pub async fn serve(
    server: &Server,
    access: &Access,
    connection: &Arc<Connection>,
    request: &Head,
) -> Result<Response, Problem> {
    let origin = server.origin()?;
    let (_, route) = split_link(request.uri.path());
    let (name, path) = title_and_path(route.strip_prefix("/play/").unwrap_or_default());
    let name = access.find_stored(origin, &name)?.name().clone();
    let playlists = &origin.playlists;

    match path.split_once('/') {
        None if path == "master.m3u8" => {
            let playlist = Box::pin(playlists.multivariant(&name, span_of(request)?)).await?;
            send_playlist(origin, request, playlist).await
        }
        None => Err(Problem::not_found("a title is played from /play/TITLE/master.m3u8")),
        Some((id, "index.m3u8")) => {
            let reload = Reload::parse(request.uri.query().unwrap_or_default())?;
            let mut playlist = playlists.media(&name, id, span_of(request)?, reload).await?;
            if reload.is_blocking() {
                // The URL names its version, so a cache can give one reply to all who wait for it.
                playlist.max_age = playlist.max_age.max(1);
            }
            send_playlist(origin, request, playlist).await
        }
        Some((id, file_name)) => match playlists.part(&name, id, file_name).await? {
            PartContent::Arriving { slices, max_age } => Ok(send_slices(request, slices, max_age)),
            PartContent::Stored(stored) => {
                Box::pin(send_stored(server, connection, request, stored)).await
            }
        },
    }
}

/// The `start` and `end` in the query of a request.
pub(super) fn span_of(request: &Head) -> Result<TimeSpan, Problem> {
    let query = Query::<SpanQuery>::try_from_uri(&request.uri);
    let Query(SpanQuery { start, end }) =
        query.map_err(|error| Problem::bad_request(error.body_text()))?;
    Ok(TimeSpan::parse(start.as_deref(), end.as_deref())?)
}

async fn send_playlist(
    origin: &Origin,
    request: &Head,
    playlist: Playlist,
) -> Result<Response, Problem> {
    let Playlist { text, digest, max_age } = playlist;
    let len = text.len() as u64;
    let encoding = Encoding::for_text(&request.headers, Some(len));
    let representation = Representation {
        len,
        digest,
        modified: None,
        content_type: mime::of("index.m3u8"),
        cache_control: caching::header(max_age),
        encoding: Some(encoding),
    };
    representation.answer_with_text(&origin.reader, request, text).await
}

/// Sends bytes that are not stored yet. They have no ETag, and a request for a range gets them all.
fn send_slices(request: &Head, mut slices: Vec<Bytes>, max_age: u32) -> Response {
    let len: usize = slices.iter().map(Bytes::len).sum();
    let headers = [
        (CONTENT_TYPE, mime::of("part.m4s")),
        (CONTENT_LENGTH, len.into()),
        (CACHE_CONTROL, caching::header(max_age)),
    ];
    let body = match slices.len() {
        _ if request.method == Method::HEAD => Body::empty(),
        1 => slices.remove(0).into(),
        _ => Body::from_stream(stream::iter(slices.into_iter().map(Ok::<_, Infallible>))),
    };
    (headers, body).into_response()
}

async fn send_stored(
    server: &Server,
    connection: &Arc<Connection>,
    request: &Head,
    stored: StoredPart,
) -> Result<Response, Problem> {
    let StoredPart { title, path, file, range } = stored;
    let Some(range) = range else {
        return media::send(server, connection, request, &title, &path, &file).await;
    };

    let mut extents = Extents::of(&path, &file, &range);
    let representation = Representation {
        len: extents.len(),
        digest: extents.digest(),
        modified: None,
        content_type: mime::of(path.as_str()),
        cache_control: server.caching.for_file(&title, &path, &file),
        encoding: None,
    };
    let (mut response, wanted) = representation.answer(request)?;
    if let Some(wanted) = wanted {
        extents.narrow(&wanted);
        let len = extents.len();
        let content = server.origin()?.reader.stream(&title, extents, None).await?;
        *response.body_mut() = content::body(content, len, connection.clone());
    }
    Ok(response)
}
