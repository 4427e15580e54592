//! `/media`: a title's files as they were added. This is what players use.

use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::body::Body;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, CONTENT_TYPE, IF_MATCH, RANGE};
use axum::http::request::Parts as Head;
use axum::http::{Method, StatusCode, Version};
use axum::response::{IntoResponse, Response};
use tokio::time::{Instant, sleep};

use super::content::{self, Representation};
use super::{cdn_prefetch, cmcd, mime};
use crate::catalog::{File, StoredTitle, Title, TitleName};
use crate::http::access::Access;
use crate::http::compression::Encoding;
use crate::http::openapi::Binary;
use crate::http::problem::Problem;
use crate::http::state::Server;
use crate::http::transport::Connection;
use crate::http::url::{split_link, title_and_path};
use crate::manifest::FilePath;
use crate::origin::Origin;
use crate::read::Extents;

/// How long an origin that is not the writer waits for its catalog to show a pushed file.
const CATALOG_LAG_TIMEOUT: Duration = Duration::from_secs(2);

/// How often it checks its catalog again for such a file.
const CATALOG_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Get a file
///
/// Byte ranges and conditional requests work, and text is compressed for a client that asks. A segment
/// that is being pushed in chunks is sent as it comes. A query string does not change the reply, but a
/// playlist that promises `CAN-BLOCK-RELOAD` honours `_HLS_msn` and `_HLS_part`.
#[utoipa::path(
    method(get, head), path = "/media/{title}/{*path}", tag = "viewers",
    params(("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    responses(
        (status = 200, description = "The file, with the media type of its extension.", content_type = "*/*", body = Binary),
        (status = 206, description = "A range of it.", content_type = "*/*", body = Binary),
        (status = 304, description = "It has not changed."),
    ),
)]
pub async fn file(
    State(server): State<Arc<Server>>,
    Extension(connection): Extension<Arc<Connection>>,
    access: Access,
    request: Head,
) -> Result<Response, Problem> {
    serve_media(&server, &access, &connection, &request).await
}

/// The same as [`file()`], for a caller that does not go through the router.
pub async fn serve_media(
    server: &Server,
    access: &Access,
    connection: &Arc<Connection>,
    request: &Head,
) -> Result<Response, Problem> {
    let (_, route) = split_link(request.uri.path());
    let location = route.strip_prefix("/media/").unwrap_or_default();
    serve(server, access, connection, request, location).await
}

/// Answers a request for the file at `location`, which is `TITLE/PATH` as it is written in a URL.
pub async fn serve(
    server: &Server,
    access: &Access,
    connection: &Arc<Connection>,
    request: &Head,
    location: &str,
) -> Result<Response, Problem> {
    let origin = server.origin()?;
    let (name, path) = title_and_path(location);
    if let Ok(stored) = access.find_stored(origin, &name) {
        let title = match request.uri.query().filter(|query| query.contains("_HLS_")) {
            Some(query) => {
                Box::pin(origin.playlists.wait_for_pushed(stored.name(), &path, query)).await?
            }
            None => origin.reader.title(&stored).await?,
        };
        if let Some((path, file)) = title.file(&path) {
            return send(server, connection, request, &title, path, file).await;
        }
    }

    // This is boxed to keep the future of the usual case, above, small.
    Box::pin(async {
        if let Some(response) = send_growing(server, access, request, &name, &path).await? {
            return Ok(response);
        }
        wait_for_upload(origin, access, &name, &path).await?;
        let title = access.find_title(origin, &name).await?;
        let Some((path, file)) = title.file(&path) else {
            let list = format!("/api/titles/{}/files", title.name.to_url_segment());
            let detail = format!("{name:?} has no file {path:?}; {list} lists them");
            return Err(Problem::not_found(detail));
        };
        send(server, connection, request, &title, path, file).await
    })
    .await
}

/// Answers a request for a file that has been found.
pub async fn send(
    server: &Server,
    connection: &Arc<Connection>,
    request: &Head,
    title: &Arc<Title>,
    path: &FilePath,
    file: &File,
) -> Result<Response, Problem> {
    let content_type = mime::of(path.as_str());
    let encoding = mime::is_text(&content_type)
        .then(|| Encoding::for_text(&request.headers, Some(file.size())));
    let representation = Representation {
        len: file.size(),
        digest: file.digest(),
        modified: title.date_of(file),
        content_type,
        encoding,
        cache_control: server.caching.for_file(title, path, file),
    };
    let (mut response, range) = representation.answer(request)?;
    if cdn_prefetch::is_wanted(&request.headers)
        && let Some(next) = cdn_prefetch::next_path(title, path, file)
    {
        response.headers_mut().insert(cdn_prefetch::PATH, next);
    }

    let reader = &server.origin()?.reader;
    let has_body = range.is_some();
    if encoding == Some(Encoding::Gzip) && response.status() == StatusCode::OK {
        let compressed = reader.gzip_file(title, path, file).await?;
        content::set_compressed_body(&mut response, request, compressed);
    } else if let Some(range) = range {
        let content = reader.stream(title, Extents::of(path, file, &range), None).await?;
        *response.body_mut() = content::body(content, range.end - range.start, connection.clone());
    }

    if has_body && let Some(next) = cmcd::next_file(request, title, path) {
        reader.read_ahead_of_request(title, next);
    }
    Ok(response)
}

/// Sends a segment chunk by chunk while it is uploaded, if it is one that can be sent so.
async fn send_growing(
    server: &Server,
    access: &Access,
    request: &Head,
    name: &str,
    path: &str,
) -> Result<Option<Response>, Problem> {
    let origin = server.origin()?;
    let is_visible = access.may_see(&origin.catalog.peek(), name);
    let Some(name) = name.parse::<TitleName>().ok().filter(|_| is_visible) else { return Ok(None) };
    let Some(file) = origin.playlists.growing_file(&name, path).await? else { return Ok(None) };

    // On HTTP/1.0 a broken response looks like a whole one, and a cache would keep it.
    let shows_breaks = request.version >= Version::HTTP_11;
    let wants_all = request.headers.get(RANGE).is_none_or(|range| range == "bytes=0-");
    // A file has no ETag until it is whole.
    let needs_etag = request.headers.contains_key(IF_MATCH);
    if request.method != Method::GET || !shows_breaks || !wants_all || needs_etag {
        return Ok(None);
    }

    let stored = origin.catalog.peek().titles.get(&name).and_then(StoredTitle::in_memory);
    let cache_control = server.caching.for_growing(stored.and_then(|title| title.about.segment_ms));
    let headers = [(CONTENT_TYPE, mime::of(path)), (CACHE_CONTROL, cache_control)];
    // X-Accel-Buffering tells nginx to pass each chunk on at once.
    Ok(Some(
        (headers, [("x-accel-buffering", "no")], Body::from_stream(file.stream())).into_response(),
    ))
}

/// Waits for a file that the catalog lacks, if there is reason to think that it is on its way.
pub async fn wait_for_upload(
    origin: &Origin,
    access: &Access,
    name: &str,
    path: &str,
) -> Result<(), Problem> {
    // Waiting would show that a private title is being pushed.
    let is_visible = access.may_see(&origin.catalog.peek(), name);
    if is_visible
        && let Ok(name) = name.parse()
        && origin.ingest.streams.wait_for(&name, path).await
    {
        let detail = "the file is still arriving; try again shortly";
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
    }

    // Behind a load balancer, a player may have got its manifest from the writer, whose catalog is
    // ahead of a standby's or a read-only origin's.
    if origin.catalog.writable().is_err() {
        let may_come = |title: Arc<Title>| {
            let is_pushed = title.tracks.iter().any(|track| track.is_pushed());
            is_pushed && title.file(path).is_none()
        };
        let deadline = Instant::now() + CATALOG_LAG_TIMEOUT;
        while access.find_title(origin, name).await.is_ok_and(may_come) && Instant::now() < deadline
        {
            sleep(CATALOG_POLL_INTERVAL).await;
        }
    }
    Ok(())
}
