//! `/metrics`, in Prometheus's text format.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use prometheus::{IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

use super::backends;
use crate::api::BackendInfo;
use crate::backend::health;
use crate::http::problem::Problem;
use crate::http::state::Server;
use crate::origin::Origin;
use crate::read::RegistryExt;

/// Get the metrics
#[utoipa::path(
    get, path = "/metrics", tag = "operations",
    responses((status = 200, description = "In Prometheus's text format.", content_type = "text/plain")),
)]
pub async fn scrape(State(server): State<Arc<Server>>) -> Result<impl IntoResponse, Problem> {
    let mut families = server.metrics.registry.gather();
    if let Ok(origin) = server.origin() {
        families.extend(origin.reader.metrics.registry.gather());

        // These values are kept elsewhere anyway, so they are only copied when they are asked for.
        let current = Registry::new();
        add_origin_gauges(&current, origin);
        add_backend_series(&current, &backends::describe(&server, origin, false).await.backends);
        families.extend(current.gather());
    }

    let text = TextEncoder::new().encode_to_string(&families);
    let text = text.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

fn add_origin_gauges(registry: &Registry, origin: &Origin) {
    let gauge = |name: &str, help: &str, value: i64| {
        registry.add(IntGauge::new(format!("stripecast_{name}"), help)).set(value);
    };
    let Origin { catalog, reader, .. } = origin;
    gauge("titles", "Titles in the catalog.", catalog.peek().titles.len() as i64);
    gauge("writable", "Whether this origin takes changes.", catalog.writable().is_ok().into());
    gauge("cache_bytes", "Bytes in the cache.", reader.cached_bytes() as i64);
    let in_memory = reader.memory.used() as i64;
    gauge("memory_bytes", "Bytes of pieces in memory, the cache included.", in_memory);
    let damaged = reader.damage.count() as i64;
    gauge("damaged_pieces", "Pieces with a copy that is known to be bad.", damaged);
}

fn add_backend_series(registry: &Registry, backends: &[BackendInfo]) {
    let counters = |name, help| registry.counters(name, help, &["backend"]);
    let gauges = |name: &str, help: &str| {
        registry.add(IntGaugeVec::new(Opts::new(format!("stripecast_{name}"), help), &["backend"]))
    };
    let reads = counters("backend_reads", "Completed reads for clients.");
    let read_bytes = counters("backend_read_bytes", "Bytes of completed reads for clients.");
    let errors = counters("backend_errors", "Reads for clients that failed or were outrun.");
    let up = gauges("backend_up", "Whether a backend is in use for reads.");
    let in_flight = gauges("backend_reads_in_flight", "Reads under way.");
    let stored =
        gauges("backend_stored_bytes", "Bytes of pieces that the catalog names on a backend.");

    for backend in backends {
        let id = &[backend.id.to_string()];
        reads.with_label_values(id).inc_by(backend.reads);
        read_bytes.with_label_values(id).inc_by(backend.read_bytes);
        errors.with_label_values(id).inc_by(backend.errors);
        up.with_label_values(id).set((backend.state == health::State::Up).into());
        in_flight.with_label_values(id).set(backend.in_flight as i64);
        stored.with_label_values(id).set(backend.stored_bytes as i64);
    }
}
