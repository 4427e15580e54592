//! Counting and logging each request.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use axum::extract::Request;
use axum::http::Method;
use axum::response::Response;
use tower::{Service, ServiceExt};

use super::metrics::RouteKind;
use super::state::Server;
use super::transport::Connection;
use super::url::redact;

/// What the access log says of a request, apart from its outcome.
struct LoggedRequest {
    peer: SocketAddr,
    method: Method,
    path: String,
}

/// Passes a request to `inner`, and then counts it and writes its line of the access log.
///
/// tower-http's `TraceLayer` would put the request's fields in a span, and the access log has them
/// in one flat line with the response's.
pub async fn observe<S>(
    server: Arc<Server>,
    inner: S,
    request: Request,
) -> Result<Response, Infallible>
where
    S: Service<Request, Response = Response, Error = Infallible>,
{
    let started = Instant::now();
    let kind = RouteKind::of(&request);
    let logged = if server.settings.access_log { LoggedRequest::of(&request) } else { None };

    let response = inner.oneshot(request).await?;

    let took = started.elapsed();
    server.metrics.observe(kind, response.status(), took);
    if let Some(LoggedRequest { peer, method, path }) = logged {
        let status = response.status().as_u16();
        let ms = took.as_micros() as f64 / 1e3;
        tracing::info!(target: "access", %peer, %method, path, status, ms);
    }
    Ok(response)
}

impl LoggedRequest {
    fn of(request: &Request) -> Option<Self> {
        Some(Self {
            peer: request.extensions().get::<Arc<Connection>>()?.peer,
            method: request.method().clone(),
            path: redact(request.uri().path()),
        })
    }
}
