//! `/metrics`, in Prometheus's text format. Every label has few values, and none is a user's text.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::IntoResponse;
use prometheus::{
    Histogram, HistogramVec, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry, TextEncoder,
};

use super::{Origin, Problem, Store};
use crate::backend::health::State as Health;
use crate::read::{LATENCY_BUCKETS, ReadPlan, RegistryExt};

/// The kinds of request that are counted apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Media,
    Window,
    Plan,
    Ingest,
    Api,
    Other,
}

const ROUTES: [&str; 6] = ["media", "window", "plan", "ingest", "api", "other"];

pub struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    /// Looking a counter up by its labels takes a lock, so each is looked up once.
    by_status: [Box<[OnceLock<IntCounter>]>; ROUTES.len()],
    seconds: [Histogram; ROUTES.len()],
    rounds: HistogramVec,
}

impl Metrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        let seconds = registry.histograms(
            "http_request_seconds",
            "Time until a response's head is ready.",
            &["route"],
            &LATENCY_BUCKETS,
        );
        Self {
            requests: registry.counters(
                "http_requests",
                "Requests answered.",
                &["route", "status"],
            ),
            by_status: ROUTES.map(|_| (0..600).map(|_| OnceLock::new()).collect()),
            seconds: ROUTES.map(|route| seconds.with_label_values(&[route])),
            rounds: registry.histograms(
                "window_rounds",
                "Rounds planned for a window request.",
                &["retriever"],
                &[1., 2., 3., 4., 8., 32.],
            ),
            registry,
        }
    }

    pub fn observe(&self, route: Route, status: StatusCode, took: Duration) {
        let counter =
            || self.requests.with_label_values(&[ROUTES[route as usize], status.as_str()]);
        if let Some(slot) = self.by_status[route as usize].get(usize::from(status.as_u16())) {
            slot.get_or_init(counter).inc();
        }
        self.seconds[route as usize].observe(took.as_secs_f64());
    }

    pub fn observe_plan(&self, plan: &ReadPlan) {
        self.rounds.with_label_values(&[plan.retriever.as_str()]).observe(plan.rounds as f64);
    }
}

/// Get the metrics
#[utoipa::path(get, path = "/metrics", tag = "operations", responses((status = 200, description = "In Prometheus's text format.", content_type = "text/plain")))]
pub async fn scrape(State(origin): State<Arc<Origin>>) -> Result<impl IntoResponse, Problem> {
    let mut families = origin.metrics.registry.gather();
    if let Ok(store) = origin.store() {
        families.extend(store.reader.metrics.registry.gather());
        families.extend(readings(&origin, store).await.gather());
    }
    let text = TextEncoder::new().encode_to_string(&families);
    let text = text.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

/// What is kept elsewhere anyway, as it stands now.
async fn readings(origin: &Origin, store: &Store) -> Registry {
    let (registry, backends) = (Registry::new(), origin.backends(store, false).await);
    let gauges = |name: &str, help: &str, labels: &[&str]| {
        registry.add(IntGaugeVec::new(Opts::new(format!("stripecast_{name}"), help), labels))
    };
    let gauge = |name, help, value: u64| {
        gauges(name, help, &[]).with_label_values(&[""; 0]).set(value as i64)
    };
    gauge("titles", "Titles in the catalog.", store.reader.catalog.peek().titles.len() as u64);
    gauge("writable", "Whether this origin takes changes.", backends.read_only.is_none().into());
    gauge("cache_bytes", "Bytes in the cache.", store.reader.cached_bytes());
    gauge(
        "memory_bytes",
        "Bytes of pieces in memory, the cache included.",
        store.reader.memory.used() as u64,
    );
    gauge(
        "damaged_pieces",
        "Pieces with a copy that is known to be bad.",
        store.reader.damage.count() as u64,
    );

    let reads = registry.counters("backend_reads", "Completed reads for clients.", &["backend"]);
    let bytes = registry.counters(
        "backend_read_bytes",
        "Bytes of completed reads for clients.",
        &["backend"],
    );
    let errors = registry.counters(
        "backend_errors",
        "Reads for clients that failed or were outrun.",
        &["backend"],
    );
    let up = gauges("backend_up", "Whether a backend is in use for reads.", &["backend"]);
    let in_flight = gauges("backend_reads_in_flight", "Reads under way.", &["backend"]);
    let stored = gauges(
        "backend_stored_bytes",
        "Bytes of pieces that the catalog names on a backend.",
        &["backend"],
    );
    for backend in backends.backends {
        let id = &[backend.id.to_string()];
        reads.with_label_values(id).inc_by(backend.reads);
        bytes.with_label_values(id).inc_by(backend.read_bytes);
        errors.with_label_values(id).inc_by(backend.errors);
        up.with_label_values(id).set((backend.state == Health::Up).into());
        in_flight.with_label_values(id).set(backend.in_flight as i64);
        stored.with_label_values(id).set(backend.stored_bytes as i64);
    }
    registry
}
