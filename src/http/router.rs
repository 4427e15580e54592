//! The origin's routes, and what is done to every request and response.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axum::extract::{Request, State};
use axum::http::header::{self as name, CACHE_CONTROL};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json, Router};
use tokio::net::TcpListener;
use tower::ServiceExt;
use tower_http::catch_panic::CatchPanicLayer;
use tower_http::set_header::SetResponseHeaderLayer;
use utoipa::openapi::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use super::link::Link;
use super::metrics::{self, Route};
use super::server::{self, Responder};
use super::{
    Origin, Problem, backends, console, events, ingest, jobs, media, openapi, players, titles,
    window,
};
use crate::backend::MemoryBudget;

impl Origin {
    /// Answers requests until the origin is stopping and they have finished.
    pub async fn serve(self: Arc<Self>, listener: TcpListener) {
        let routes = Routes { router: router(self.clone()), origin: self.clone() };
        server::serve(listener, routes, &self.stopping).await;
    }
}

/// The router and the OpenAPI document come from this one list.
fn router(origin: Arc<Origin>) -> Router {
    let (router, document) = OpenApiRouter::new()
        .routes(routes!(media::file))
        .routes(routes!(window::window))
        .routes(routes!(window::plan))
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
        .routes(routes!(console::uncached))
        .routes(routes!(players::list))
        .routes(routes!(players::script))
        .routes(routes!(describe))
        .routes(routes!(alive))
        .routes(routes!(ready))
        .split_for_parts();
    router
        .fallback(stray)
        .layer(Extension(Arc::new(openapi::finish(document))))
        .layer(SetResponseHeaderLayer::if_not_present(
            CACHE_CONTROL,
            HeaderValue::from_static("no-store"),
        ))
        .layer(CatchPanicLayer::new())
        .with_state(origin)
}

struct Routes {
    origin: Arc<Origin>,
    router: Router,
}

impl Responder for Routes {
    async fn respond(&self, request: Request, link: &Arc<Link>) -> Response {
        let (started, route) = (Instant::now(), classify(&request));
        let logged = self
            .origin
            .settings
            .access_log
            .then(|| (request.method().clone(), ingest::redact(request.uri().path())));
        let is_for_players = matches!(route, Route::Media | Route::Window | Route::Plan);
        let mut response = if is_for_players && request.method() == Method::OPTIONS {
            preflight()
        } else if route == Route::Media && matches!(*request.method(), Method::GET | Method::HEAD) {
            // Nearly every request is this one, and it needs nothing that the router does.
            media::serve(&self.origin, link, &request.into_parts().0).await.into_response()
        } else {
            Box::pin(route_with(&self.router, request, link)).await
        };
        response
            .headers_mut()
            .insert(name::X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
        if is_for_players {
            open_to_all(response.headers_mut());
        }
        let took = started.elapsed();
        self.origin.metrics.observe(route, response.status(), took);
        if let Some((method, path)) = logged {
            let (status, ms) = (response.status().as_u16(), took.as_micros() as f64 / 1e3);
            tracing::info!(target: "access", peer = %link.peer, %method, path, status, ms);
        }
        response
    }

    fn memory(&self) -> Option<&Arc<MemoryBudget>> {
        self.origin.store.get().map(|store| &store.reader.memory)
    }
}

/// Sends a request through a router, whose handlers find the link among its extensions.
pub async fn route_with(router: &Router, mut request: Request, link: &Arc<Link>) -> Response {
    request.extensions_mut().insert(link.clone());
    let Ok(response) = router.clone().oneshot(request).await;
    Problem::normalise(response).await
}

fn classify(request: &Request) -> Route {
    let is_push = matches!(*request.method(), Method::PUT | Method::POST | Method::DELETE);
    match request.uri().path().split('/').nth(1).unwrap_or_default() {
        "media" | "ingest" if is_push => Route::Ingest,
        "media" => Route::Media,
        "window" => Route::Window,
        "plan" => Route::Plan,
        "api" => Route::Api,
        _ => Route::Other,
    }
}

/// Lets any page's player read a response, and keeps an uploaded page from running as the console.
fn open_to_all(headers: &mut HeaderMap) {
    const EXPOSED: &str = "Content-Range, Content-Length, Accept-Ranges, ETag, Date, Retry-After, Stripecast-Plan, Stripecast-Rounds, Stripecast-Retriever";
    headers.insert(name::ACCESS_CONTROL_ALLOW_ORIGIN, const { HeaderValue::from_static("*") });
    headers
        .insert(name::ACCESS_CONTROL_EXPOSE_HEADERS, const { HeaderValue::from_static(EXPOSED) });
    headers.insert(name::CONTENT_SECURITY_POLICY, const { HeaderValue::from_static("sandbox") });
}

fn preflight() -> Response {
    let allowed = "Range, If-Range, If-Match, If-None-Match, Cache-Control, CMCD-Object, CMCD-Request, CMCD-Session, CMCD-Status";
    let headers = [
        (name::ACCESS_CONTROL_ALLOW_METHODS, "GET, HEAD, OPTIONS"),
        (name::ACCESS_CONTROL_ALLOW_HEADERS, allowed),
        (name::ACCESS_CONTROL_MAX_AGE, "86400"),
    ];
    (StatusCode::NO_CONTENT, headers).into_response()
}

async fn stray(State(origin): State<Arc<Origin>>, request: Request) -> StatusCode {
    if let (Route::Ingest, Ok(store)) = (classify(&request), origin.store()) {
        ingest::note_stray(store, request.uri().path(), StatusCode::NOT_FOUND);
    }
    StatusCode::NOT_FOUND
}

/// Get this document
#[utoipa::path(get, path = "/api/openapi.json", tag = "operations", responses((status = 200, description = "OpenAPI 3.1.", content_type = "application/json")))]
async fn describe(Extension(document): Extension<Arc<OpenApi>>) -> Json<Arc<OpenApi>> {
    Json(document)
}

/// Check that the process answers
#[utoipa::path(get, path = "/healthz", tag = "operations", responses((status = 200, description = "It does.")))]
pub async fn alive() -> &'static str {
    "ok\n"
}

/// Check that the origin has its titles
///
/// Failed backends do not change this, or a load balancer would drop every origin at once.
#[utoipa::path(get, path = "/readyz", tag = "operations", responses((status = 200, description = "The catalog is loaded and the paths are added.")))]
async fn ready(State(origin): State<Arc<Origin>>) -> Result<&'static str, Problem> {
    origin.store()?;
    let adding = || {
        Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the origin is still adding the paths that it was started with",
        )
    };
    origin.ready.load(Relaxed).then_some("ready\n").ok_or_else(adding)
}
