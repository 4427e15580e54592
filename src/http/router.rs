//! The origin's one router, and the layers around it.

use std::sync::Arc;

use axum::Router;
use axum::body::Body;
use axum::extract::{Request, State};
use axum::handler::Handler;
use axum::http::header::{CACHE_CONTROL, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::options;
use tokio::net::TcpListener;
use tower::{ServiceBuilder, service_fn};
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::set_header::SetResponseHeaderLayer;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::admin::{backends, console, events, health, jobs, metrics, titles};
use super::metrics::RouteKind;
use super::observe::observe;
use super::playback::{cors, media, plan, window};
use super::problem::Problem;
use super::state::Server;
use super::{ingest, openapi, transport};

/// Answers an origin's requests until it is stopping and they have finished.
pub async fn serve(server: Arc<Server>, listener: TcpListener) {
    let no_sniffing = HeaderValue::from_static("nosniff");
    let layered = ServiceBuilder::new()
        .layer(SetResponseHeaderLayer::overriding(X_CONTENT_TYPE_OPTIONS, no_sniffing))
        .and_then(async |response| Ok(Problem::normalise(response).await))
        .map_response(|response: Response<_>| response.map(Body::new))
        .layer(CatchPanicLayer::new())
        .service(router(server.clone()));

    let observer = server.clone();
    let service = service_fn(move |request| observe(observer.clone(), layered.clone(), request));
    let memory = || Some(server.origin().ok()?.reader.memory.clone());
    transport::serve(listener, service, memory, &server.stopping).await;
}

/// The router and the OpenAPI document are both made from the same lists of routes.
fn router(server: Arc<Server>) -> Router {
    let (router, document) = playback_routes().merge(other_routes()).split_for_parts();
    server.openapi.get_or_init(|| Arc::new(openapi::finish(document)));
    router.fallback(unmatched).with_state(server)
}

/// The routes that players use. Any page may read these.
fn playback_routes() -> OpenApiRouter<Arc<Server>> {
    OpenApiRouter::new()
        .routes(routes!(media::file))
        .routes(routes!(window::window))
        .routes(routes!(plan::plan))
        .route("/media/{title}/{*path}", options(cors::preflight))
        .route("/window/{title}/{track}", options(cors::preflight))
        .route("/plan/{title}/{track}", options(cors::preflight))
        .layer(cors::headers())
}

/// The routes for operators and encoders. No cache may keep their replies.
fn other_routes() -> OpenApiRouter<Arc<Server>> {
    let no_store = HeaderValue::from_static("no-store");
    OpenApiRouter::new()
        .routes(routes!(titles::list))
        .routes(routes!(titles::show, titles::put, titles::delete))
        .routes(routes!(titles::segments))
        .routes(routes!(titles::files))
        .routes(routes!(backends::list))
        .routes(routes!(backends::set_fault, backends::clear_fault))
        .routes(routes!(backends::empty_cache))
        .routes(routes!(jobs::repair))
        .routes(routes!(jobs::reshape))
        .routes(routes!(ingest::with_token))
        .routes(routes!(ingest::with_key))
        .routes(routes!(ingest::key))
        .routes(routes!(ingest::refusals))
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
        .route_layer(SetResponseHeaderLayer::if_not_present(CACHE_CONTROL, no_store))
}

/// Answers a request that matches no route, such as one whose URL lacks a part.
async fn unmatched(State(server): State<Arc<Server>>, request: Request) -> Response {
    match RouteKind::of(&request) {
        RouteKind::Media | RouteKind::Window | RouteKind::Plan => {
            // Without the usual headers, a page could not read the error.
            unmatched_playback.layer(cors::headers()).call(request, server).await
        }
        RouteKind::Ingest => {
            if let Ok(origin) = server.origin() {
                ingest::record_unmatched(origin, request.uri().path());
            }
            StatusCode::NOT_FOUND.into_response()
        }
        RouteKind::Api | RouteKind::Other => StatusCode::NOT_FOUND.into_response(),
    }
}

async fn unmatched_playback(State(server): State<Arc<Server>>, request: Request) -> Response {
    match (RouteKind::of(&request), request.method()) {
        (_, &Method::OPTIONS) => cors::preflight().await,
        // The file's handler can say whether it is the title or the file that is missing.
        (RouteKind::Media, &Method::GET | &Method::HEAD) => media::file.call(request, server).await,
        _ => StatusCode::NOT_FOUND.into_response(),
    }
}
