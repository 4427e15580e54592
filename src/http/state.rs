//! What the handlers of an origin share.

use std::path::PathBuf;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, OnceLock};

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::header::HOST;
use axum::http::request::Parts as Head;
use quick_cache::sync::Cache;
use tokio::sync::{Mutex, Semaphore};
use tokio_util::sync::CancellationToken;
use utoipa::openapi::OpenApi;

use super::caching::CachePolicy;
use super::links::LinkKeys;
use super::metrics::RequestMetrics;
use super::players::Players;
use super::problem::Problem;
use super::totals::TotalsCache;
use super::transport::Connection;
use crate::api::Token;
use crate::catalog::Id;
use crate::origin::{AbsoluteUrl, Origin, Uploads};

/// The most title archives that may be received at once.
const MAX_ARCHIVE_UPLOADS: usize = 32;

/// The random bytes in a generated key for signed links.
const SIGNING_KEY_BYTES: usize = 32;

/// The most repairs and reshapes that may run at once.
const MAX_JOBS: usize = 4;

/// The most titles for which the result of the search for absolute URLs is kept.
const MAX_SEARCHED_TITLES: usize = 1024;

/// The operator's settings that bear on HTTP.
pub struct Settings {
    pub token: Token,
    /// Whether every title is private, and the API, the console and the metrics need the token.
    pub private: bool,
    pub link_keys: LinkKeys,
    /// Seconds for which clients may cache everything except live manifests, if the operator said.
    pub max_age: Option<u32>,
    /// How many backends the origin was told of. Until the store is open, the metrics show that many
    /// as not up.
    pub expected_backends: usize,
    /// Whether faults may be injected into backends that are not emulated.
    pub allow_faults: bool,
    /// Whether each request is logged.
    pub access_log: bool,
    /// The sites whose pages may read, as browsers write them in `Origin`. If empty, any page may.
    pub cors_origins: Vec<String>,
    /// Where users reach the origin, with no slash at the end, if the operator said.
    pub public_url: Option<String>,
    pub players: Players,
    /// Where an uploaded archive or video waits to be read. If no file can be made there, it waits
    /// in the system's temporary folder.
    pub upload_folder: PathBuf,
}

/// The HTTP side of an origin. It listens before the store is open, so that health checks get an
/// answer, and refuses requests that need the store with 503 until then.
pub struct Server {
    pub(super) settings: Settings,
    pub(super) caching: CachePolicy,
    /// Cancelled when the process has been told to stop.
    pub(super) stopping: CancellationToken,
    pub(super) metrics: RequestMetrics,
    /// A permit for each title archive that is being received.
    pub(super) archive_uploads: Semaphore,
    /// Held while an archive's manifests are parsed. Archives take turns, because a few bytes of
    /// manifest can expand into many segments, outside the memory budget.
    pub(super) archive_parsing: Arc<Mutex<()>>,
    pub(super) uploads: Arc<Uploads>,
    /// A permit for each running repair or reshape.
    pub(super) jobs: Arc<Semaphore>,
    /// What signing found in each title's manifests, by the title's id and the digest of its files.
    pub(super) absolute_urls: Cache<(Id, [u8; 16]), Option<AbsoluteUrl>>,
    pub(super) totals: TotalsCache,
    /// The OpenAPI document, which is set when the router is built.
    pub(super) openapi: OnceLock<Arc<OpenApi>>,
    origin: OnceLock<Arc<Origin>>,
    ready: AtomicBool,
}

/// An extractor for the origin. It refuses a request that comes before the store is open.
pub struct Opened(pub Arc<Origin>);

impl Server {
    pub fn new(settings: Settings, stopping: CancellationToken) -> Arc<Self> {
        Arc::new(Self {
            caching: CachePolicy::new(settings.max_age),
            uploads: Uploads::new(settings.upload_folder.clone(), stopping.clone()),
            settings,
            stopping,
            metrics: RequestMetrics::new(),
            archive_uploads: Semaphore::new(MAX_ARCHIVE_UPLOADS),
            archive_parsing: Arc::default(),
            jobs: Arc::new(Semaphore::new(MAX_JOBS)),
            absolute_urls: Cache::new(MAX_SEARCHED_TITLES),
            totals: TotalsCache::default(),
            openapi: OnceLock::new(),
            origin: OnceLock::new(),
            ready: AtomicBool::new(false),
        })
    }

    /// Starts to serve what `origin` holds.
    pub fn attach(&self, origin: Arc<Origin>) {
        self.origin.get_or_init(|| origin);
    }

    /// Makes `/readyz` succeed. Call it once the titles named at start-up have been added.
    pub fn set_ready(&self) {
        self.ready.store(true, Relaxed);
    }

    /// Generates the store's key for signed links, if this origin needs it and there is none yet.
    pub async fn ensure_signing_key(&self) -> Result<(), Problem> {
        let origin = self.origin()?;
        if !self.settings.link_keys.uses_store_key() || origin.catalog.peek().signing_key.is_some()
        {
            return Ok(());
        }
        if origin.catalog.writable().is_err() {
            let detail = "the store has no signing key yet, and this origin cannot write one; \
                          sign one link on the origin that writes, or give all of them --signing-key";
            return Err(Problem::new(StatusCode::FORBIDDEN, detail));
        }

        let mut secret = [0; SIGNING_KEY_BYTES];
        getrandom::fill(&mut secret)
            .map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, error))?;
        let hex = secret.map(|byte| format!("{byte:02x}")).concat();
        Ok(origin.set_signing_key_once(hex).await?)
    }

    /// Where the sender of `request` reaches the origin, with no slash at the end.
    pub(super) fn base_url(&self, request: &Head) -> String {
        if let Some(url) = &self.settings.public_url {
            return url.clone();
        }
        let host = request.headers.get(HOST).and_then(|host| host.to_str().ok());
        let connection = request.extensions.get::<Arc<Connection>>();
        let is_encrypted = connection.is_some_and(|connection| connection.is_encrypted());
        let scheme = if is_encrypted { "https" } else { "http" };
        format!("{scheme}://{}", host.unwrap_or("localhost"))
    }

    pub(super) fn is_ready(&self) -> bool {
        self.ready.load(Relaxed)
    }

    /// The origin, or a 503 if its store is not open yet.
    pub(super) fn origin(&self) -> Result<&Arc<Origin>, Problem> {
        let detail =
            "the origin is waiting for enough backends to read its catalog; its log says which";
        self.origin.get().ok_or_else(|| Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail))
    }
}

impl FromRequestParts<Arc<Server>> for Opened {
    type Rejection = Problem;

    async fn from_request_parts(_: &mut Head, server: &Arc<Server>) -> Result<Self, Problem> {
        server.origin().cloned().map(Self)
    }
}
