//! `/media`: a title's files as they were added. This is what players use.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use axum::Extension;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::request::Parts as Head;
use axum::response::Response;
use tokio::time::{Instant, sleep};

use super::content::{self, Representation};
use super::link::Link;
use super::{Origin, Problem, Store, mime};
use crate::catalog::{File, Title};
use crate::manifest::{FilePath, percent_decode};
use crate::read::Parts;

/// How long a read-only origin waits to hear of a pushed file that it does not know.
const FOLLOWER_PATIENCE: Duration = Duration::from_secs(2);

/// Get a file
///
/// Byte ranges and conditional requests work. A query string changes nothing.
#[utoipa::path(
    method(get, head), path = "/media/{title}/{*path}", tag = "viewers",
    params(("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    responses((status = 200, description = "The file."), (status = 206, description = "A range of it."), (status = 304, description = "It has not changed.")),
)]
pub async fn file(
    State(origin): State<Arc<Origin>>,
    Extension(link): Extension<Arc<Link>>,
    request: Head,
) -> Result<Response, Problem> {
    serve(&origin, &link, &request).await
}

/// The handler itself, which the server calls without the router.
pub async fn serve(origin: &Origin, link: &Arc<Link>, request: &Head) -> Result<Response, Problem> {
    let store = origin.store()?;
    let rest = request.uri.path().strip_prefix("/media/");
    let (name, path) = split(rest.unwrap_or_default());
    if let Ok(title) = store.title(&name)
        && let Some(file) = title.file(&path)
    {
        return send(origin, link, request, &title, file).await;
    }
    Box::pin(async {
        let title = await_arrival(store, &name, &path).await?;
        let absent = || {
            let list = format!("/api/titles/{}/files", title.name.to_url_segment());
            Problem::not_found(format!("{name:?} has no file {path:?}; {list} lists them"))
        };
        send(origin, link, request, &title, title.file(&path).ok_or_else(absent)?).await
    })
    .await
}

async fn send(
    origin: &Origin,
    link: &Arc<Link>,
    request: &Head,
    title: &Arc<Title>,
    (path, file): (&FilePath, &File),
) -> Result<Response, Problem> {
    let cache_control = match file.live_ms {
        // Half a segment is what RFC 8216, section 6.3.4, has a player wait for a change.
        Some(ms) => content::max_age((ms / 2000).min(origin.settings.max_age)),
        None => origin.cache_control.clone(),
    };
    let content_type = mime::of(path.as_str());
    let (mut response, range) =
        Representation { len: file.size(), digest: file.digest(), content_type, cache_control }
            .answer(request)?;
    if let Some(range) = range {
        let content =
            origin.store()?.reader.stream(title, Parts::of(path, file, &range), None).await?;
        *response.body_mut() = content::body(content, range.end - range.start, link);
    }
    Ok(response)
}

/// The title and the file in what follows a route's prefix, each decoded once.
pub fn split(rest: &str) -> (Cow<'_, str>, Cow<'_, str>) {
    let (title, path) = rest.split_once('/').unwrap_or((rest, ""));
    let decode = |text| {
        if str::contains(text, '%') { Cow::from(percent_decode(text)) } else { Cow::from(text) }
    };
    (decode(title), decode(path))
}

/// The title once a file that an encoder is sending has come, or at once if none is.
async fn await_arrival(store: &Store, name: &str, path: &str) -> Result<Arc<Title>, Problem> {
    if let Ok(name) = name.parse()
        && store.ingest.live.wait_for(&name, path).await
    {
        return Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the file is still arriving; try again shortly",
        ));
    }
    // Behind a load balancer, a player may have its manifest from an origin that heard sooner.
    let is_awaited = |title: Arc<Title>| {
        title.tracks.iter().any(|track| track.floor.is_some()) && title.file(path).is_none()
    };
    if store.reader.catalog.writable().is_err() {
        let deadline = Instant::now() + FOLLOWER_PATIENCE;
        while store.title(name).is_ok_and(is_awaited) && Instant::now() < deadline {
            sleep(FOLLOWER_PATIENCE / 40).await;
        }
    }
    store.title(name)
}
