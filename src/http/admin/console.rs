//! The page at `/`, built into the binary, and the routes that only it needs.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::header::{
    ACCEPT, CACHE_CONTROL, CONTENT_SECURITY_POLICY, CONTENT_TYPE, REFERRER_POLICY, WWW_AUTHENTICATE,
};
use axum::http::request::Parts as Head;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use crate::http::access::Access;
use crate::http::auth::missing_token;
use crate::http::playback::media;
use crate::http::problem::Problem;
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
    responses((status = 200, description = "The page.", content_type = "text/html")),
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
    let accepted = headers.get(ACCEPT).and_then(|accepted| accepted.to_str().ok());
    if !accepted.is_some_and(|accepted| accepted.contains("text/html")) {
        return missing_token().into_response();
    }
    let challenge = [(WWW_AUTHENTICATE, "Bearer")];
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

/// Get a file of the console
#[utoipa::path(
    get, path = "/static/{file}", tag = "console", params(("file" = String, Path)),
    responses((status = 200, description = "The file.")),
)]
pub async fn asset(Path(file): Path<String>) -> Result<Response, Problem> {
    let Some((_, text)) = ASSETS.iter().find(|(name, _)| *name == file) else {
        return Err(Problem::not_found("the console has no such file; open /"));
    };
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

/// Get a player's script
#[utoipa::path(
    get, path = "/players/{name}", tag = "console", params(("name" = String, Path, description = "`hls.js` or `dash.js`.")),
    responses((status = 200, description = "The script that `--players` found.", content_type = "text/javascript")),
)]
pub async fn player_script(
    State(server): State<Arc<Server>>,
    Path(name): Path<String>,
) -> Result<Response, Problem> {
    let player = server.settings.players.iter().find(|(library, _)| library.name == name);
    let Some((_, Some(script))) = player else {
        let detail = "this origin has no such player; --players DIR gives it one";
        return Err(Problem::not_found(detail));
    };
    Ok(([(CONTENT_TYPE, "text/javascript; charset=utf-8")], script.clone()).into_response())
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
