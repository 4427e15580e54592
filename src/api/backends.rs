//! The JSON of `/api/backends`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::backend::{Fault, health};
use crate::ecbc::Layout;

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Backends {
    /// `layout`, `k`, `t`, `r` and `m`.
    #[serde(flatten)]
    #[schema(value_type = Shape)]
    pub layout: Layout,
    /// Whether this request carried the token.
    pub authorized: bool,
    /// Why this origin takes no changes; null if it does.
    pub read_only: Option<String>,
    pub backends: Vec<BackendInfo>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it only describes how a layout is written")]
struct Shape {
    layout: String,
    k: usize,
    t: usize,
    r: usize,
    m: usize,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct BackendInfo {
    pub id: usize,
    /// Its row in the layout; null while it is being drained.
    pub place: Option<usize>,
    /// `stripe`, `replica`, `spare`, `peer` or `draining`.
    pub role: String,
    pub state: health::State,
    /// Completed reads for clients, hedges and read-ahead included, probes and repair not.
    pub reads: u64,
    pub read_bytes: u64,
    pub errors: u64,
    pub in_flight: usize,
    /// The recent mean wait for a read's first byte.
    pub latency_ms: Option<f64>,
    pub stored_bytes: u64,
    pub fault: Option<Fault>,
    pub takes_faults: bool,
    /// Only with the token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// Why it is not up. Only with the token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}
