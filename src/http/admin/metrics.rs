//! `/metrics`, in Prometheus's text format.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use prometheus::{IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry, TextEncoder};

use super::backends;
use crate::api::{BackendInfo, LibraryInfo};
use crate::backend::health;
use crate::http::access::Access;
use crate::http::problem::Problem;
use crate::http::state::Server;
use crate::origin::Origin;
use crate::read::RegistryExt;

/// Get the metrics
#[utoipa::path(
    get, path = "/metrics", tag = "operations",
    responses((status = 200, description = "In Prometheus's text format.", content_type = "text/plain", body = String)),
)]
pub async fn scrape(
    State(server): State<Arc<Server>>,
    access: Access,
) -> Result<impl IntoResponse, Problem> {
    let mut families = server.metrics.registry.gather();
    families.extend(server.uploads.registry.gather());

    // These values are kept elsewhere anyway, so they are only copied when they are asked for.
    let current = Registry::new();
    let origin = server.origin().ok();
    let mut library = LibraryInfo::default();
    let series = BackendSeries::new(&current);
    match origin {
        Some(origin) => {
            let report = backends::describe(&server, origin, &access).await;
            library = report.library.unwrap_or_default();
            for backend in report.backends {
                series.set(&backend);
                origin.reader.metrics.start_series_of(backend.id);
            }
            families.extend(origin.reader.metrics.registry.gather());
        }
        None => {
            // Alerts must be able to fire while the origin waits for its backends.
            for id in 0..server.settings.expected_backends {
                series.set_unknown(id);
            }
            families.extend(Origin::metrics_at_zero().gather());
        }
    }
    add_origin_gauges(&current, &server, library, origin.map(|origin| &**origin));
    families.extend(current.gather());

    let text = TextEncoder::new().encode_to_string(&families);
    let text = text.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

/// Adds the gauges of the origin as a whole. All of them are 0 while there is no `origin` yet.
fn add_origin_gauges(
    registry: &Registry,
    server: &Server,
    library: LibraryInfo,
    origin: Option<&Origin>,
) {
    let gauge = |name: &str, help: &str, value: &dyn Fn(&Origin) -> usize| {
        let gauge = registry.add(IntGauge::new(format!("stripecast_{name}"), help));
        gauge.set(origin.map_or(0, value) as i64);
    };
    gauge("ready", "Whether /readyz succeeds.", &|_| server.is_ready().into());
    gauge("titles", "Titles in the catalog.", &|_| library.titles);
    gauge("titles_short_of_copies", "Titles that can stand fewer than r more failures.", &|_| {
        library.short_of_copies
    });
    gauge("writable", "Whether this origin takes changes.", &|origin| {
        origin.catalog.writable().is_ok().into()
    });
    gauge("cache_bytes", "Bytes in the cache.", &|origin| origin.reader.cached_bytes() as usize);
    gauge("index_bytes", "About how much memory titles' indexes take.", &|origin| {
        origin.reader.index_bytes()
    });
    gauge("memory_bytes", "Bytes of pieces in memory, the cache included.", &|origin| {
        origin.reader.memory.used()
    });
    gauge("damaged_pieces", "Pieces with a copy that is known to be bad.", &|origin| {
        origin.reader.damage.count()
    });
}

/// The metrics that have a series for each backend.
struct BackendSeries {
    reads: IntCounterVec,
    read_bytes: IntCounterVec,
    errors: IntCounterVec,
    up: IntGaugeVec,
    in_flight: IntGaugeVec,
    stored: IntGaugeVec,
}

impl BackendSeries {
    fn new(registry: &Registry) -> Self {
        let counters = |name, help| registry.counters(name, help, &["backend"]);
        let gauges = |name: &str, help: &str| {
            let options = Opts::new(format!("stripecast_{name}"), help);
            registry.add(IntGaugeVec::new(options, &["backend"]))
        };
        Self {
            reads: counters("backend_reads", "Completed reads for clients."),
            read_bytes: counters("backend_read_bytes", "Bytes of completed reads for clients."),
            errors: counters("backend_errors", "Reads for clients that failed or were outrun."),
            up: gauges("backend_up", "Whether a backend is in use for reads."),
            in_flight: gauges("backend_reads_in_flight", "Reads under way."),
            stored: gauges(
                "backend_stored_bytes",
                "Bytes of pieces that the catalog names on a backend.",
            ),
        }
    }

    fn set(&self, backend: &BackendInfo) {
        let id = &[backend.id.to_string()];
        self.reads.with_label_values(id).inc_by(backend.reads);
        self.read_bytes.with_label_values(id).inc_by(backend.read_bytes);
        self.errors.with_label_values(id).inc_by(backend.errors);
        self.up.with_label_values(id).set((backend.state == health::State::Up).into());
        self.in_flight.with_label_values(id).set(backend.in_flight as i64);
        self.stored.with_label_values(id).set(backend.stored_bytes as i64);
    }

    /// Shows a backend that is not in use yet, with every value at 0.
    fn set_unknown(&self, id: usize) {
        let id = &[id.to_string()];
        for counters in [&self.reads, &self.read_bytes, &self.errors] {
            counters.with_label_values(id);
        }
        for gauges in [&self.up, &self.in_flight, &self.stored] {
            gauges.with_label_values(id);
        }
    }
}
