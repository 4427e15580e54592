//! Counting requests. Every label has few values, and none of them is a user's text.

use std::sync::OnceLock;
use std::time::Duration;

use axum::extract::Request;
use axum::http::{Method, StatusCode};
use prometheus::{Histogram, HistogramVec, IntCounter, IntCounterVec, Registry};

use super::url::split_link;
use crate::read::{LATENCY_BUCKETS, ReadPlan, RegistryExt};

/// One more than the highest status code.
const STATUS_LIMIT: usize = 600;

/// The statuses whose counters exist from the start. An alert on an increase would miss the first
/// error if its series appeared only then.
const USUAL_STATUSES: [u16; 20] = [
    200, 201, 202, 204, 206, 304, 400, 401, 403, 404, 405, 409, 411, 412, 413, 415, 416, 500, 503,
    507,
];

/// The kinds of request that are counted apart.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RouteKind {
    Media,
    Play,
    Time,
    Window,
    Plan,
    Watch,
    Ingest,
    Api,
    Other,
}

/// The label of each [`RouteKind`], in the order of its variants.
const ROUTE_LABELS: [&str; 9] =
    ["media", "play", "time", "window", "plan", "watch", "ingest", "api", "other"];

impl RouteKind {
    /// Tells the kind from the start of the path, so that a request which matches no route has one.
    pub fn of(request: &Request) -> Self {
        let is_change = matches!(*request.method(), Method::PUT | Method::POST | Method::DELETE);
        let (jwt, route) = split_link(request.uri().path());
        match route.split('/').nth(1).unwrap_or_default() {
            "media" | "ingest" if is_change && jwt.is_none() => Self::Ingest,
            "media" => Self::Media,
            "play" => Self::Play,
            "time" => Self::Time,
            "window" => Self::Window,
            "plan" => Self::Plan,
            "watch" => Self::Watch,
            "api" => Self::Api,
            _ => Self::Other,
        }
    }

    /// Whether players make such requests, so that a page on another host must be able to read them.
    pub fn is_playback(self) -> bool {
        !matches!(self, Self::Ingest | Self::Api | Self::Other)
    }
}

/// The metrics of an origin's requests.
pub struct RequestMetrics {
    pub registry: Registry,
    requests: IntCounterVec,
    /// The counters of `requests`, by kind and then by status. Finding a counter by its labels
    /// takes a lock, so each is found once and kept here.
    request_counters: [Box<[OnceLock<IntCounter>]>; ROUTE_LABELS.len()],
    latencies: [Histogram; ROUTE_LABELS.len()],
    window_rounds: HistogramVec,
}

impl RequestMetrics {
    pub fn new() -> Self {
        let registry = Registry::new();
        let requests =
            registry.counters("http_requests", "Requests answered.", &["route", "status"]);
        let latencies = registry.histograms(
            "http_request_seconds",
            "Time until a response's head is ready.",
            &["route"],
            &LATENCY_BUCKETS,
        );
        let window_rounds = registry.histograms(
            "window_rounds",
            "Rounds planned for a window request.",
            &["retriever"],
            &[1., 2., 3., 4., 8., 32.],
        );
        for route in ROUTE_LABELS {
            for status in USUAL_STATUSES {
                requests.with_label_values(&[route, &status.to_string()]);
            }
        }
        for retriever in ["consecutive", "matching"] {
            window_rounds.with_label_values(&[retriever]);
        }
        Self {
            registry,
            requests,
            request_counters: ROUTE_LABELS.map(|_| vec![OnceLock::new(); STATUS_LIMIT].into()),
            latencies: ROUTE_LABELS.map(|label| latencies.with_label_values(&[label])),
            window_rounds,
        }
    }

    /// Counts a request whose response's head was ready after `took`.
    pub fn observe(&self, kind: RouteKind, status: StatusCode, took: Duration) {
        let kind = kind as usize;
        if let Some(counter) = self.request_counters[kind].get(usize::from(status.as_u16())) {
            let labels = [ROUTE_LABELS[kind], status.as_str()];
            counter.get_or_init(|| self.requests.with_label_values(&labels)).inc();
        }
        self.latencies[kind].observe(took.as_secs_f64());
    }

    /// Counts the rounds of a window that is about to be read.
    pub fn observe_plan(&self, plan: &ReadPlan) {
        let rounds = self.window_rounds.with_label_values(&[plan.retriever.as_str()]);
        rounds.observe(plan.rounds as f64);
    }
}
