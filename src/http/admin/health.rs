//! `/healthz` and `/readyz`, for load balancers and service managers.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;

use crate::http::problem::Problem;
use crate::http::state::Server;

/// Check that the process answers
#[utoipa::path(
    get, path = "/healthz", tag = "operations",
    responses((status = 200, description = "It does.", body = String)),
)]
pub async fn alive() -> &'static str {
    "ok\n"
}

/// Check that the origin has its titles
///
/// Failed backends do not change this, or a load balancer would drop every origin at once.
#[utoipa::path(
    get, path = "/readyz", tag = "operations",
    responses((status = 200, description = "The catalog is loaded and the paths are added.", body = String)),
)]
pub async fn ready(State(server): State<Arc<Server>>) -> Result<&'static str, Problem> {
    server.origin()?;
    if !server.is_ready() {
        let detail = "the origin is still adding the paths that it was started with";
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail));
    }
    if server.stopping.is_cancelled() {
        return Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the origin is stopping"));
    }
    Ok("ready\n")
}
