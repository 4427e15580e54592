//! The list of an origin's routes.

use std::sync::Arc;

use axum::Router;
use axum::extract::{Request, State};
use axum::http::header::{CACHE_CONTROL, CONTENT_LENGTH};
use axum::http::{HeaderValue, StatusCode};
use axum::middleware::from_fn_with_state;
use axum::response::Response;
use tower::ServiceExt;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::set_header::SetResponseHeaderLayer;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::admin::{
    backends, check, console, events, health, jobs, metrics, origin, private, titles, uploads,
};
use super::compression::compress_json;
use super::metrics::RouteKind;
use super::playback::{check_link, media, plan, play, watch, window};
use super::problem::Problem;
use super::state::Server;
use super::transport::Connection;
use super::{ingest, openapi, refusals};

/// Builds the router, and from the same list of routes the OpenAPI document.
pub fn build(server: Arc<Server>) -> Router {
    let (router, document) = all_routes().split_for_parts();
    server.openapi.get_or_init(|| Arc::new(openapi::finish(document)));

    let no_store = HeaderValue::from_static("no-store");
    router
        .fallback(unmatched)
        .layer(from_fn_with_state(server.clone(), compress_json))
        .layer(SetResponseHeaderLayer::if_not_present(CACHE_CONTROL, no_store))
        .layer(CatchPanicLayer::new())
        .with_state(server)
}

/// Sends a request through `router`. Its handler finds the connection among its extensions.
pub async fn route(
    router: &Router,
    mut request: Request,
    connection: &Arc<Connection>,
) -> Response {
    request.extensions_mut().insert(connection.clone());
    let Ok(mut response) = router.clone().oneshot(request).await;
    // The router gives an empty body a length of 0, but that of a 304 may only be the length of
    // the 200 (RFC 9110, section 8.6).
    if response.status() == StatusCode::NOT_MODIFIED {
        response.headers_mut().remove(CONTENT_LENGTH);
    }
    Problem::normalise(response).await
}

fn all_routes() -> OpenApiRouter<Arc<Server>> {
    OpenApiRouter::new()
        .routes(routes!(watch::watch))
        .routes(routes!(media::file))
        .routes(routes!(play::play))
        .routes(routes!(play::time))
        .routes(routes!(window::window))
        .routes(routes!(plan::plan))
        .routes(routes!(check_link::check_link))
        .routes(routes!(titles::list))
        .routes(routes!(titles::show, titles::put, titles::delete, private::patch))
        .routes(routes!(private::sign))
        .routes(routes!(uploads::put_video, uploads::cancel))
        .routes(routes!(uploads::list))
        .routes(routes!(titles::segments))
        .routes(routes!(titles::files))
        .routes(routes!(check::check_title))
        .routes(routes!(backends::list))
        .routes(routes!(backends::set_fault, backends::clear_fault))
        .routes(routes!(backends::empty_cache))
        .routes(routes!(jobs::repair))
        .routes(routes!(jobs::reshape))
        .routes(routes!(ingest::with_token))
        .routes(routes!(ingest::with_key))
        .routes(routes!(ingest::read_back))
        .routes(routes!(ingest::key))
        .routes(routes!(refusals::list))
        .routes(routes!(origin::describe_origin))
        .routes(routes!(events::watch))
        .routes(routes!(metrics::scrape))
        .routes(routes!(console::page))
        .routes(routes!(console::asset))
        .routes(routes!(console::uncached_media))
        .routes(routes!(console::list_players))
        .routes(routes!(console::player_script))
        .routes(routes!(openapi::show))
        .routes(routes!(health::alive))
        .routes(routes!(health::ready))
}

/// Answers a request that matches no route, such as one whose URL lacks a part.
async fn unmatched(State(server): State<Arc<Server>>, request: Request) -> StatusCode {
    if RouteKind::of(&request) == RouteKind::Ingest
        && let Ok(origin) = server.origin()
    {
        refusals::record_unmatched(origin, request.uri().path());
    }
    StatusCode::NOT_FOUND
}
