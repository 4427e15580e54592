//! `/watch`: deciding what a title's watch page plays, or what it tells the viewer instead.

use std::sync::Arc;

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::request::Parts as Head;
use axum::response::Response;

use super::play::{SpanQuery, span_of};
use super::watch_page::{Notice, WatchPage};
use crate::catalog::{POSTER, THUMBNAILS, Title};
use crate::http::access::{Access, Credential};
use crate::http::asset::accepts_html;
use crate::http::links::LinkError;
use crate::http::problem::Problem;
use crate::http::state::Server;
use crate::http::url::split_link;
use crate::manifest::FilePath;
use crate::play::TimeSpan;

/// Watch a title
///
/// A page that plays the title, and that any site may put in a frame. A client that accepts HTML
/// also gets its errors as a page.
#[utoipa::path(
    get, path = "/watch/{title}", tag = "viewers", params(("title" = String, Path), SpanQuery),
    responses((status = 200, description = "The page.", content_type = "text/html", body = String)),
)]
pub async fn watch(
    State(server): State<Arc<Server>>,
    Path(name): Path<String>,
    access: Access,
    request: Head,
) -> Result<Response, Problem> {
    let is_under_link = matches!(access.credential, Credential::Link(_));
    match page_of(&server, &access, &request, &name).await {
        Ok(page) => Ok(page.response(StatusCode::OK, &server.settings.players, is_under_link)),
        Err(problem) => explain(&server, &request, problem, is_under_link),
    }
}

/// The reply to a request that was not admitted. A browser that wanted the watch page gets a page.
pub fn explain_refusal(
    server: &Server,
    request: &Head,
    problem: Problem,
) -> Result<Response, Problem> {
    let (jwt, route) = split_link(request.uri.path());
    if !route.starts_with("/watch/") {
        return Err(problem);
    }
    explain(server, request, problem, jwt.is_some())
}

async fn page_of(
    server: &Server,
    access: &Access,
    request: &Head,
    name: &str,
) -> Result<WatchPage, Problem> {
    let title = access.find_title(server.origin()?, name).await?;
    let span = span_of(request)?;
    let folder = format!("media/{}", title.name.to_url_segment());
    let url_of = |file: &str| title.file(file).map(|_| format!("../{folder}/{file}"));

    let mut page = WatchPage {
        title: Some(title.name.to_string()),
        poster: url_of(POSTER),
        ..WatchPage::default()
    };
    // The times of the thumbnails are those of the whole title.
    if span.is_whole() {
        page.thumbnails = url_of(THUMBNAILS);
    }
    if page.poster.is_some() && matches!(access.credential, Credential::None) {
        page.preview_image = Some(format!("{}/{folder}/{POSTER}", server.base_url(request)));
    }
    if title.about.manifests.is_empty() && title.recording.is_empty() {
        page.notice = Some(Notice::passing("This stream has not begun. It will appear here."));
    } else {
        page.sources = sources_of(&title, span);
    }
    Ok(page)
}

/// The manifests that the page tries, best first, as URLs that are relative to the page.
fn sources_of(title: &Title, span: TimeSpan) -> Vec<String> {
    let name = title.name.to_url_segment();
    let written = format!("../play/{name}/master.m3u8{span}");
    if !span.is_whole() {
        return vec![written];
    }

    // The title's first manifest, and its first one of the other format.
    let is_dash = |path: &FilePath| path.extension().as_deref() == Some("mpd");
    let manifests = &title.about.manifests;
    let first = manifests.first();
    let other = first.and_then(|first| manifests.iter().find(|it| is_dash(it) != is_dash(first)));
    let mut sources = Vec::new();
    for path in first.into_iter().chain(other) {
        sources.push(format!("../media/{name}/{}", path.to_url_path()));
    }

    // Of a pushed title, only the origin's playlists have the recording and the low-latency parts.
    let is_pushed = title.about.is_live || !title.recording.is_empty();
    sources.insert(if is_pushed { 0 } else { sources.len() }, written);
    sources
}

/// Turns `problem` into a page with the same status, if the request is a browser's.
fn explain(
    server: &Server,
    request: &Head,
    problem: Problem,
    is_under_link: bool,
) -> Result<Response, Problem> {
    if !accepts_html(&request.headers) {
        return Err(problem);
    }
    let status = StatusCode::from_u16(problem.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
    let page = WatchPage { notice: Some(notice_of(status, &problem.detail)), ..Default::default() };
    Ok(page.response(status, &server.settings.players, is_under_link))
}

/// An error in a viewer's words.
fn notice_of(status: StatusCode, detail: &str) -> Notice {
    let is = |error: LinkError| detail == error.to_string();
    match status {
        // This must not tell an absent title from a private one, or from one that is yet to be pushed.
        StatusCode::NOT_FOUND => Notice::passing(
            "There is no video here. If it is a stream that has not begun, it will appear.",
        ),
        _ if status.is_server_error() => {
            Notice::passing("The video is not available at the moment. Trying again…")
        }
        _ if is(LinkError::Expired) => Notice::lasting("This link has expired. Ask for a new one."),
        _ if is(LinkError::NotYetValid) => {
            Notice::passing("This link is not valid yet. The video will appear when it is.")
        }
        _ => Notice::lasting(format!("This link does not work: {detail}.")),
    }
}
