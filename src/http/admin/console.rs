//! The page at `/`, built into the binary, and the routes that only it needs.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::header::{
    CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, WWW_AUTHENTICATE,
};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use crate::http::access::Access;
use crate::http::asset::{accepts_html, content_type};
use crate::http::auth::missing_token;
use crate::http::openapi::Binary;
use crate::http::playback::{media, watch_page};
use crate::http::problem::{BEARER_CHALLENGE, Problem};
use crate::http::state::Server;
use crate::http::transport::Connection;

/// The console's Content Security Policy, apart from `script-src`, which depends on `--players`.
/// It allows no connection to another host, so a manifest cannot send the player to one.
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src 'self'; media-src 'self' blob:; \
    connect-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

/// Builds the named files of `static/` into the program, as pairs of name and content.
macro_rules! embed {
    ($($name:literal)*) => {
        &[$(($name, include_str!(concat!("../../../static/", $name)))),*]
    };
}

/// The files under `/static`.
const ASSETS: &[(&str, &str)] = embed! {
    "icon.svg" "theme.css" "page.css" "layout.css" "library.css" "dialogs.css"
    "main.js" "api.js" "state.js" "stream.js" "dom.js" "format.js" "list.js" "memory.js"
    "status.js" "player.js" "engines.js" "layout.js" "table.js" "marks.js" "follower.js"
    "backends.js" "demo.js" "plan.js" "titles.js" "refusals.js"
    "title-card.js" "poster.js" "dialogs.js" "share.js" "links.js" "stream-key.js" "publishing.js"
    "drop.js" "upload-form.js" "upload-list.js" "uploads.js" "video-request.js" "tar.js"
};

/// The reply of `/api/players`.
#[derive(Serialize, ToSchema)]
pub struct PlayerList {
    players: Vec<PlayerInfo>,
}

#[derive(Serialize, ToSchema)]
struct PlayerInfo {
    name: &'static str,
    /// Relative to the console if the origin has the script, and otherwise on a public CDN.
    url: String,
    /// For a script on the CDN, its Subresource Integrity hash.
    integrity: Option<&'static str>,
}

/// Open the console
#[utoipa::path(
    get, path = "/", tag = "console",
    responses((status = 200, description = "The page.", content_type = "text/html", body = String)),
)]
pub async fn page(
    State(server): State<Arc<Server>>,
    access: Access,
    headers: HeaderMap,
) -> Response {
    if !access.all_private || access.is_operator() {
        return page_response(&server);
    }

    // A browser cannot send the token when it opens a page. So its 401 has the page as its body,
    // which holds no data and asks for the token.
    if !accepts_html(&headers) {
        return missing_token().into_response();
    }
    let challenge = [(WWW_AUTHENTICATE, BEARER_CHALLENGE)];
    (StatusCode::UNAUTHORIZED, challenge, page_response(&server)).into_response()
}

fn page_response(server: &Server) -> Response {
    let mut policy = format!("{POLICY}; script-src 'self'");
    for (library, script) in server.settings.players.iter() {
        if script.is_none() {
            policy += &format!(" {}", library.url);
        }
    }
    let headers = [
        (CONTENT_TYPE, "text/html; charset=utf-8"),
        (CONTENT_SECURITY_POLICY, &policy),
        (REFERRER_POLICY, "no-referrer"),
    ];
    (headers, include_str!("../../../static/index.html")).into_response()
}

/// Get a file of the console or the watch page
#[utoipa::path(
    get, path = "/static/{file}", tag = "console", params(("file" = String, Path)),
    responses((status = 200, description = "The file.", content((String = "text/javascript"), (String = "text/css"), (String = "image/svg+xml")))),
)]
pub async fn asset(
    State(server): State<Arc<Server>>,
    Path(file): Path<String>,
    request: Head,
) -> Result<Response, Problem> {
    if let Some(asset) = watch_page::file(&file) {
        return asset.send(server.origin().ok().map(|origin| &*origin.reader), &request).await;
    }
    let Some((name, text)) = ASSETS.iter().find(|(name, _)| *name == file) else {
        return Err(Problem::not_found("the console has no such file; open /"));
    };
    Ok(([(CONTENT_TYPE, content_type(name))], *text).into_response())
}

/// Get a file past the browser's cache
///
/// As `/media`, but `no-store`, so that each request of the console's player reaches the origin and
/// shows in the layout. A query would not do: a browser's own player drops it after the playlist.
#[utoipa::path(
    get, path = "/console/media/{title}/{*path}", tag = "console",
    params(("title" = String, Path), ("path" = String, Path, description = "May hold slashes.")),
    responses(
        (status = 200, description = "The file, with the media type of its extension.", content_type = "*/*", body = Binary),
        (status = 206, description = "A range of it.", content_type = "*/*", body = Binary),
        (status = 304, description = "It has not changed."),
    ),
)]
pub async fn uncached_media(
    State(server): State<Arc<Server>>,
    Extension(connection): Extension<Arc<Connection>>,
    access: Access,
    request: Head,
) -> Result<Response, Problem> {
    let location = request.uri.path().strip_prefix("/console/media/").unwrap_or_default();
    let mut response = media::serve(&server, &access, &connection, &request, location).await?;
    let headers = response.headers_mut();
    headers.insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox"));
    Ok(response)
}

/// List the console's players
#[utoipa::path(
    get, path = "/api/players", tag = "console",
    responses((status = 200, description = "Where each script comes from.", body = PlayerList)),
)]
pub async fn list_players(State(server): State<Arc<Server>>) -> Json<PlayerList> {
    let mut players = Vec::new();
    for (library, script) in server.settings.players.iter() {
        let name = library.name;
        players.push(match script {
            Some(_) => PlayerInfo { name, url: format!("players/{name}"), integrity: None },
            None => {
                PlayerInfo { name, url: library.url.into(), integrity: Some(library.integrity) }
            }
        });
    }
    Json(PlayerList { players })
}

/// Get a file of a player
#[utoipa::path(
    get, path = "/players/{name}", tag = "console", params(("name" = String, Path, description = "`hls.js`, `dash.js`, `shaka.js`, `shaka.css` or `shaka-license.txt`.")),
    responses((status = 200, description = "The file, from `--players` or from the build.", content((String = "text/javascript"), (String = "text/css"), (String = "text/plain")))),
)]
pub async fn player_script(
    State(server): State<Arc<Server>>,
    Path(name): Path<String>,
    request: Head,
) -> Result<Response, Problem> {
    let Some(file) = server.settings.players.file(&name) else {
        let detail = "this origin has no such player; --players DIR gives it one";
        return Err(Problem::not_found(detail));
    };
    file.send(server.origin().ok().map(|origin| &*origin.reader), &request).await
}

#[test]
fn every_file_of_the_console_is_built_in() -> std::io::Result<()> {
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/static"))? {
        let file = entry?.file_name();
        let file = file.to_string_lossy();
        let is_served = [".js", ".css", ".svg"].iter().any(|ending| file.ends_with(ending));
        let is_built_in =
            ASSETS.iter().any(|(name, _)| file == *name) || watch_page::file(&file).is_some();
        assert!(is_built_in || !is_served, "{file:?} is not in ASSETS");
    }
    Ok(())
}
