//! The JSON of `/api/backends`.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::backend::{Fault, health};
use crate::catalog::Shape;
use crate::ecbc::Layout;
use crate::maintenance::Healing;

/// The store's layout, and the state of each backend.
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
    /// Where users reach the origin, if it was started with `--public-url`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub public_url: Option<String>,
    /// What is being done about the backends that are `dead`; null if none is.
    #[serde(default)]
    pub healing: Option<Healing>,
    /// How many pieces this origin has rebuilt from parity, for viewers and for repairs.
    #[serde(default)]
    pub rebuilds: u64,
    /// Earlier releases leave this out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub library: Option<LibraryInfo>,
    pub backends: Vec<BackendInfo>,
}

/// The number and the safety of the titles that the request may see.
#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
pub struct LibraryInfo {
    pub titles: usize,
    /// The titles that can stand fewer than r more failures.
    pub short_of_copies: usize,
    /// The least `survives` of any title, and at most r.
    pub survives: isize,
    /// The size of their files and recordings.
    #[serde(default)]
    pub bytes: u64,
    /// What they take on all backends together, and how much of that is parity.
    #[serde(default)]
    pub stored_bytes: u64,
    #[serde(default)]
    pub parity_bytes: u64,
}

/// One backend: its place in the layout, its health and its counters.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct BackendInfo {
    pub id: usize,
    /// Its number in the layout; null while it is being drained.
    pub place: Option<usize>,
    /// `stripe`, `replica`, `parity`, `spare`, `peer` or `draining`.
    pub role: String,
    pub state: health::State,
    /// Whether it has been unavailable for longer than `--heal-after`.
    #[serde(default)]
    pub dead: bool,
    /// Reads completed for clients. Hedges and read-ahead count, but probes and repairs do not.
    pub reads: u64,
    pub read_bytes: u64,
    pub errors: u64,
    /// Reads that are under way now.
    pub in_flight: usize,
    /// The recent mean wait for a read's first byte.
    pub latency_ms: Option<f64>,
    pub stored_bytes: u64,
    /// Its copies that are known to be missing, corrupt or unreadable, and are not yet rewritten.
    #[serde(default)]
    pub damaged_copies: usize,
    /// The fault that has been injected, if any.
    pub fault: Option<Fault>,
    /// Whether faults may be injected into this backend.
    pub takes_faults: bool,
    /// Where the backend is. Sent only to a request that carries the token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// Why it is not up. Sent only to a request that carries the token.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub problem: Option<String>,
}
