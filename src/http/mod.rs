//! HTTP for the origin and the node: routes, ranges, headers, access and connections.

mod auth;
#[path = "admin/backends.rs"]
pub mod backends;
mod body;
#[path = "playback/conditions.rs"]
mod conditions;
#[path = "admin/console.rs"]
mod console;
#[path = "playback/content.rs"]
mod content;
#[path = "admin/events.rs"]
mod events;
pub mod ingest;
#[path = "admin/jobs.rs"]
pub mod jobs;
#[path = "transport/connection.rs"]
mod link;
#[path = "playback/media.rs"]
mod media;
mod metrics;
#[path = "playback/mime.rs"]
mod mime;
pub mod node;
mod openapi;
mod players;
mod problem;
#[path = "router.rs"]
mod routes;
#[path = "transport/server.rs"]
mod server;
#[path = "admin/titles.rs"]
pub mod titles;
#[path = "playback/window.rs"]
mod window;

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use axum::http::{HeaderValue, StatusCode};
use tokio::sync::{Mutex, Semaphore};
use tokio_util::sync::CancellationToken;

pub use crate::api::Token;
pub use players::Players;
pub use problem::Problem;
pub use server::listen;

use crate::catalog::Title;

/// Titles that may be received at once.
const MAX_ADDS: usize = 32;

/// Repairs and reshapes that may run at once.
const MAX_JOBS: usize = 4;

/// What an origin's routes are told.
pub struct Settings {
    pub token: Token,
    /// Seconds for which clients may cache all but live manifests.
    pub max_age: u32,
    /// Whether faults may be injected into backends that are not emulated.
    pub allow_faults: bool,
    pub access_log: bool,
    pub players: Players,
    /// Where an uploaded archive waits to be read, if not in the system's temporary folder.
    pub spool: Option<PathBuf>,
}

/// An origin's HTTP side. It answers from the start, with 503 until it is given its store.
pub struct Origin {
    settings: Settings,
    cache_control: HeaderValue,
    store: OnceLock<Store>,
    ready: AtomicBool,
    stopping: CancellationToken,
    adds: Semaphore,
    /// Archives are read one at a time: a few bytes of manifest can claim much memory.
    surveying: Arc<Mutex<()>>,
    jobs: Arc<Semaphore>,
    metrics: metrics::Metrics,
}

/// The open store. As an extractor, it refuses requests that come before there is one.
#[derive(Clone)]
pub struct Store(pub Arc<crate::origin::Origin>);

impl std::ops::Deref for Store {
    type Target = crate::origin::Origin;

    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl Origin {
    pub fn new(settings: Settings, stopping: CancellationToken) -> Arc<Self> {
        Arc::new(Self {
            cache_control: content::max_age(settings.max_age),
            settings,
            store: OnceLock::new(),
            ready: AtomicBool::new(false),
            stopping,
            adds: Semaphore::new(MAX_ADDS),
            surveying: Arc::default(),
            jobs: Arc::new(Semaphore::new(MAX_JOBS)),
            metrics: metrics::Metrics::new(),
        })
    }

    /// Starts to serve what `store` holds.
    pub fn attach(&self, store: Store) {
        self.store.get_or_init(|| store);
    }

    /// Tells load balancers that everything which the origin was started with is there.
    pub fn announce(&self) {
        self.ready.store(true, Relaxed);
    }

    fn store(&self) -> Result<&Store, Problem> {
        let detail =
            "the origin is waiting for enough backends to read its catalog; its log says which";
        self.store.get().ok_or_else(|| Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
    }
}

impl FromRequestParts<Arc<Origin>> for Store {
    type Rejection = Problem;

    async fn from_request_parts(_: &mut Parts, origin: &Arc<Origin>) -> Result<Self, Problem> {
        origin.store().cloned()
    }
}

impl Store {
    fn title(&self, name: &str) -> Result<Arc<Title>, Problem> {
        let title = self.reader.catalog.peek().title(name).cloned();
        title.ok_or_else(|| {
            Problem::not_found(format!(
                "there is no title {name:?}; `stripecast ls` or /api/titles lists them"
            ))
        })
    }
}
