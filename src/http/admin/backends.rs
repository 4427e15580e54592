//! `/api/backends`: the store's shape, each backend's state, and injected faults.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};

use crate::api::{BackendInfo, Backends};
use crate::backend::{Fault, Member, Spec};
use crate::catalog;
use crate::catalog::offload;
use crate::http::access::Access;
use crate::http::auth::Operator;
use crate::http::body;
use crate::http::problem::Problem;
use crate::http::state::{Opened, Server};
use crate::origin::Origin;

/// List the backends
#[utoipa::path(
    get, path = "/api/backends", tag = "backends",
    responses((status = 200, description = "By id.", body = Backends)),
)]
pub async fn list(
    State(server): State<Arc<Server>>,
    Opened(origin): Opened,
    access: Access,
) -> Json<Backends> {
    Json(describe(&server, &origin, &access).await)
}

/// Inject a fault
///
/// It acts inside the backend, so the router finds out as it would in production.
#[utoipa::path(
    put, path = "/api/backends/{id}/fault", tag = "backends", params(("id" = usize, Path)), security(("token" = [])),
    request_body = Fault, responses((status = 200, description = "The fault, now in force.", body = Fault)),
)]
pub async fn set_fault(
    State(server): State<Arc<Server>>,
    _: Operator,
    Opened(origin): Opened,
    Path(id): Path<usize>,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Fault>, Problem> {
    let member = find_member(&origin, id)?;
    if !takes_faults(&server, &member) {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            format!("backend {id} is a real one; start the origin with --allow-faults"),
        ));
    }

    let fault: Fault = body::json(&headers, body, r#"{"mode": "down"}"#).await?;
    let fault = fault.check().map_err(Problem::bad_request)?;
    tracing::info!("backend {id} gets the fault {}", serde_json::json!(fault));
    member.set_fault(Some(fault));
    Ok(Json(fault))
}

/// Clear a fault
#[utoipa::path(
    delete, path = "/api/backends/{id}/fault", tag = "backends", params(("id" = usize, Path)), security(("token" = [])),
    responses((status = 204, description = "There is none now.")),
)]
pub async fn clear_fault(
    _: Operator,
    Opened(origin): Opened,
    Path(id): Path<usize>,
) -> Result<StatusCode, Problem> {
    find_member(&origin, id)?.set_fault(None);
    Ok(StatusCode::NO_CONTENT)
}

/// Empty the cache
///
/// The next reads go to the backends, where a fault can be seen to act.
#[utoipa::path(
    delete, path = "/api/cache", tag = "backends", security(("token" = [])),
    responses((status = 204, description = "It is empty.")),
)]
pub async fn empty_cache(_: Operator, Opened(origin): Opened) -> StatusCode {
    // Unmapping a large cache takes a while, so it is always done on another thread.
    offload(usize::MAX, move || origin.reader.empty_cache()).await;
    StatusCode::NO_CONTENT
}

/// The store's shape and its backends. Addresses and errors are shown only to the operator.
pub async fn describe(server: &Server, origin: &Arc<Origin>, access: &Access) -> Backends {
    let authorized = access.is_operator();
    let totals = server.totals.get(origin, access).await;
    let library = origin.catalog.library();
    let members = origin.catalog.fleet.members();
    let damaged_copies = origin.reader.damage.count_by_backend();
    let dead = origin.maintenance.dead_backends();

    let mut backends = Vec::new();
    for member in members.iter() {
        backends.push(BackendInfo {
            id: member.id,
            place: library.roster.place(member.id),
            role: library.roster.role(member.id),
            state: member.state(),
            dead: dead.contains(member.id),
            reads: member.reads.load(Relaxed),
            read_bytes: member.read_bytes.load(Relaxed),
            errors: member.errors.load(Relaxed),
            in_flight: member.in_flight(),
            latency_ms: member.speed().latency().map(|latency| latency.as_micros() as f64 / 1e3),
            stored_bytes: totals.stored_bytes[member.id],
            damaged_copies: damaged_copies[member.id],
            fault: member.fault(),
            takes_faults: takes_faults(server, member),
            address: authorized.then(|| member.spec.describe()),
            problem: member.last_error().filter(|_| authorized && !member.is_up()),
        });
    }
    let read_only = origin.catalog.writable().err();
    // A standby takes changes, and forwards them.
    let read_only = read_only.filter(|why| !matches!(why, catalog::Error::Standby));
    let read_only = read_only.map(|why| why.to_string());
    Backends {
        layout: library.roster.layout,
        authorized,
        public_url: server.settings.public_url.clone(),
        read_only,
        healing: totals.healing,
        rebuilds: origin.reader.metrics.rebuilds.get(),
        library: Some(totals.library),
        backends,
    }
}

fn takes_faults(server: &Server, member: &Member) -> bool {
    server.settings.allow_faults || matches!(member.spec, Spec::Emulated(_))
}

fn find_member(origin: &Origin, id: usize) -> Result<Arc<Member>, Problem> {
    origin.catalog.fleet.get(id).ok_or_else(|| {
        Problem::not_found(format!("there is no backend {id}; /api/backends lists them"))
    })
}
