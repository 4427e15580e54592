//! The page at `/`, built into the binary, and the routes that only it needs.

use std::sync::Arc;

use axum::Extension;
use axum::extract::{Path, State};
use axum::http::HeaderValue;
use axum::http::header::{CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY};
use axum::http::request::Parts as Head;
use axum::response::{IntoResponse, Response};

use super::link::Link;
use super::{Origin, Problem, media};

/// All of the policy but where scripts come from. A manifest cannot send a player to another host.
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; media-src 'self' blob:; \
    connect-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

macro_rules! embed {
    ($($name:literal)*) => {
        &[$(($name, include_str!(concat!("../../../static/", $name)))),*]
    };
}

const ASSETS: &[(&str, &str)] = embed! {
    "icon.svg" "theme.css" "page.css" "layout.css"
    "main.js" "api.js" "state.js" "stream.js" "dom.js" "format.js" "list.js" "memory.js"
    "status.js" "player.js" "engines.js" "layout.js" "table.js" "marks.js" "follower.js"
    "backends.js" "demo.js" "plan.js" "titles.js" "refusals.js"
};

/// Open the console
#[utoipa::path(get, path = "/", tag = "console", responses((status = 200, description = "The page.", content_type = "text/html")))]
pub async fn page(State(origin): State<Arc<Origin>>) -> Response {
    let outside: String =
        (origin.settings.players.outside_urls()).flat_map(|url| [" ", url]).collect();
    let policy = format!("{POLICY}; script-src 'self'{outside}");
    let headers = [
        (CONTENT_TYPE, "text/html; charset=utf-8"),
        (CONTENT_SECURITY_POLICY, &policy),
        (REFERRER_POLICY, "no-referrer"),
    ];
    (headers, include_str!("../../../static/index.html")).into_response()
}

/// Get a file of the console
#[utoipa::path(get, path = "/static/{file}", tag = "console", params(("file" = String, Path)), responses((status = 200, description = "The file.")))]
pub async fn asset(Path(file): Path<String>) -> Result<Response, Problem> {
    let (_, text) = (ASSETS.iter().find(|(name, _)| *name == file))
        .ok_or_else(|| Problem::not_found("the console has no such file; open /"))?;
    let content_type = match file.rsplit_once('.') {
        Some((_, "css")) => "text/css; charset=utf-8",
        Some((_, "svg")) => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    Ok(([(CONTENT_TYPE, content_type)], *text).into_response())
}

/// Get a file past the browser's cache
///
/// As `/media`, but `no-store`, so that each request of the console's player reaches the origin and
/// shows in the layout. A query would not do: a browser's own player drops it after the playlist.
#[utoipa::path(
    get, path = "/console/media/{title}/{*path}", tag = "console",
    params(("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    responses((status = 200, description = "The file."), (status = 206, description = "A range of it.")),
)]
pub async fn uncached(
    State(origin): State<Arc<Origin>>,
    Extension(link): Extension<Arc<Link>>,
    mut request: Head,
) -> Result<Response, Problem> {
    let path = request.uri.path().trim_start_matches("/console");
    request.uri = path.parse().map_err(Problem::bad_request)?;
    let mut response = media::serve(&origin, &link, &request).await?;
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    Ok(response)
}

#[test]
fn every_file_of_the_console_is_built_in() -> std::io::Result<()> {
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/static"))? {
        let file = entry?.file_name();
        let is_built_in = file == "index.html" || ASSETS.iter().any(|(name, _)| file == *name);
        let is_hidden = file.as_encoded_bytes().starts_with(b".");
        assert!(is_built_in || is_hidden, "{file:?} is not in ASSETS");
    }
    Ok(())
}
