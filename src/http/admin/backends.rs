//! `/api/backends`: the store's shape, each backend's state, and injected faults.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use axum::Json;
use axum::body::Body;
use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode};

use super::auth::Operator;
use super::{Origin, Problem, Store, body};
use crate::api::{BackendInfo, Backends};
use crate::backend::{Fault, Member, Spec};
use crate::catalog::offload;
use crate::ecbc::BackendSet;

/// List the backends
#[utoipa::path(get, path = "/api/backends", tag = "backends", responses((status = 200, description = "By id.", body = Backends)))]
pub async fn list(
    State(origin): State<Arc<Origin>>,
    store: Store,
    headers: HeaderMap,
) -> Json<Backends> {
    Json(origin.backends(&store, origin.settings.token.admits(&headers)).await)
}

/// Inject a fault
///
/// It acts inside the backend, so the router finds out as it would in production.
#[utoipa::path(
    put, path = "/api/backends/{id}/fault", tag = "backends", params(("id" = usize, Path)), security(("token" = [])),
    request_body = Fault, responses((status = 200, description = "The fault, now in force.", body = Fault)),
)]
pub async fn set_fault(
    State(origin): State<Arc<Origin>>,
    _: Operator,
    store: Store,
    Path(id): Path<usize>,
    body: Body,
) -> Result<Json<Fault>, Problem> {
    let member = member(&store, id)?;
    if !origin.takes_faults(&member) {
        return Err(Problem::new(
            StatusCode::FORBIDDEN,
            format!("backend {id} is a real one; start the origin with --allow-faults"),
        ));
    }
    let fault = body::json::<Fault>(body, r#"{"mode": "down"}"#)
        .await?
        .check()
        .map_err(Problem::bad_request)?;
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
    store: Store,
    Path(id): Path<usize>,
) -> Result<StatusCode, Problem> {
    member(&store, id)?.set_fault(None);
    Ok(StatusCode::NO_CONTENT)
}

/// Empty the cache
///
/// The next reads go to the backends, where a fault can be seen to act.
#[utoipa::path(
    delete, path = "/api/cache", tag = "backends", security(("token" = [])),
    responses((status = 204, description = "It is empty.")),
)]
pub async fn empty_cache(_: Operator, store: Store) -> StatusCode {
    offload(usize::MAX, move || store.reader.empty_cache()).await;
    StatusCode::NO_CONTENT
}

impl Origin {
    pub(super) async fn backends(&self, store: &Store, authorized: bool) -> Backends {
        let catalog = &store.reader.catalog;
        let (library, members) = (catalog.library(), catalog.fleet.members());
        let (roster, ids) =
            (library.roster.clone(), members.iter().map(|member| member.id).collect::<Vec<_>>());
        let stored: Vec<u64> = offload(library.file_count(), move || {
            let stored = |id| {
                library
                    .titles
                    .values()
                    .map(|title| title.summary().stored_on(BackendSet::of(id)))
                    .sum()
            };
            ids.into_iter().map(stored).collect()
        })
        .await;
        let describe = |(member, stored_bytes): (&Arc<Member>, u64)| BackendInfo {
            id: member.id,
            place: roster.place(member.id),
            role: roster.role(member.id),
            state: member.state(),
            reads: member.reads.load(Relaxed),
            read_bytes: member.read_bytes.load(Relaxed),
            errors: member.errors.load(Relaxed),
            in_flight: member.in_flight(),
            latency_ms: member.speed().latency().map(|latency| latency.as_micros() as f64 / 1e3),
            stored_bytes,
            fault: member.fault(),
            takes_faults: self.takes_faults(member),
            address: authorized.then(|| member.spec.describe()),
            problem: member.last_error().filter(|_| authorized && !member.is_up()),
        };
        Backends {
            layout: roster.layout,
            authorized,
            read_only: catalog.writable().err().map(|why| why.to_string()),
            backends: members.iter().zip(stored).map(describe).collect(),
        }
    }

    fn takes_faults(&self, member: &Member) -> bool {
        self.settings.allow_faults || matches!(member.spec, Spec::Emulated(_))
    }
}

fn member(store: &Store, id: usize) -> Result<Arc<Member>, Problem> {
    let member = store.reader.catalog.fleet.get(id);
    member.ok_or_else(|| {
        Problem::not_found(format!("there is no backend {id}; /api/backends lists them"))
    })
}
