//! What is done for every request: choosing its handler, adding headers, counting and logging.
//!
//! This layer is written by hand, and gives requests for files to their handler without the router.
//! Through the router and tower-http's header layers, a cached playlist costs 44% more CPU: 18.2 µs
//! against 12.6 µs in `cargo bench --bench origin -- hot`.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::extract::Request;
use axum::http::header::{HOST, X_CONTENT_TYPE_OPTIONS};
use axum::http::{HeaderValue, Method, StatusCode, Version};
use axum::response::{IntoResponse, Response};
use tokio_util::sync::CancellationToken;

use super::admission::{admit, limit_caching};
use super::forward::{Forwarder, OwnChange, Routed, StoreChange};
use super::metrics::RouteKind;
use super::playback::cors::{self, PageAccess};
use super::playback::{audience, media, play, watch};
use super::problem::Problem;
use super::router::{self, route};
use super::state::Server;
use super::transport::{self, Connection, Handler, Listener};
use super::url::{UploadUrl, merge_slashes, redact, remove_link};
use super::webdav;
use crate::backend::MemoryBudget;

/// Answers an origin's requests until it is stopping and they have finished.
pub async fn serve(server: Arc<Server>, listener: Listener) {
    let forwarder = Arc::new(Forwarder::new());
    let router = router::build(server.clone());
    let dispatcher = Dispatcher { server: server.clone(), router, forwarder: forwarder.clone() };

    // The port stays open until writing has been handed over, so that no change is turned away.
    let closing = CancellationToken::new();
    let stop = async {
        server.stopping.cancelled().await;
        if let Ok(origin) = server.origin() {
            forwarder.hand_over(origin).await;
        }
        closing.cancel();
    };
    tokio::join!(transport::serve(listener, dispatcher, &closing), stop);
    server.uploads.wait_for_end().await;
}

/// The handler of all of an origin's requests.
struct Dispatcher {
    server: Arc<Server>,
    router: Router,
    forwarder: Arc<Forwarder>,
}

impl Handler for Dispatcher {
    async fn handle(&self, mut request: Request, connection: &Arc<Connection>) -> Response {
        let started = Instant::now();
        merge_slashes(request.uri_mut());
        let kind = RouteKind::of(&request);
        let is_logged = self.server.settings.access_log;
        let log_entry = is_logged.then(|| AccessLogEntry::new(&request, connection));
        let page_access = PageAccess::of(request.headers(), &self.server.settings.cors_origins);

        let mut response = if !has_valid_host(&request) {
            let detail =
                "a request over HTTP/1.1 needs exactly one Host header, with a host's name";
            Problem::bad_request(detail).into_response()
        } else if let Some(response) = answer_options(&request, kind) {
            response
        } else {
            self.answer(request, kind, connection).await.into_response()
        };

        let headers = response.headers_mut();
        headers.insert(X_CONTENT_TYPE_OPTIONS, const { HeaderValue::from_static("nosniff") });
        if kind.is_playback() {
            page_access.add_headers(headers);
        }

        let took = started.elapsed();
        self.server.metrics.observe(kind, response.status(), took);
        if let Some(entry) = log_entry {
            entry.write(response.status(), took);
        }
        response
    }

    fn memory(&self) -> Option<Arc<MemoryBudget>> {
        Some(self.server.origin().ok()?.reader.memory.clone())
    }
}

impl Dispatcher {
    /// Decides what a request may see, and gives it to its handler.
    async fn answer(
        &self,
        request: Request,
        kind: RouteKind,
        connection: &Arc<Connection>,
    ) -> Result<Response, Problem> {
        let server = &*self.server;
        let (mut head, body) = request.into_parts();
        let access = match admit(server, &head) {
            Ok(access) => access,
            Err(problem) => return watch::explain_refusal(server, &head, problem),
        };
        if !matches!(head.uri.path(), "/healthz" | "/readyz" | "/metrics")
            && let Ok(origin) = server.origin()
        {
            origin.catalog.fleet.note_use();
        }

        let is_read = matches!(head.method, Method::GET | Method::HEAD);
        if is_read && matches!(kind, RouteKind::Media | RouteKind::Play) {
            let mut response = match kind {
                RouteKind::Play => {
                    Box::pin(play::serve(server, &access, connection, &head)).await?
                }
                _ => media::serve_media(server, &access, connection, &head).await?,
            };
            audience::note_viewer(server, connection, &head, &response);
            limit_caching(server, &access, &head.uri, response.headers_mut());
            return Ok(response);
        }
        if let Some(response) = Box::pin(webdav::answer(server, &head)).await {
            return Ok(response);
        }

        let (body, own_change) = match StoreChange::of(&head) {
            None => (body, OwnChange::default()),
            Some(change) => {
                let forwarder = &self.forwarder;
                match Box::pin(forwarder.route(server, connection, &change, &mut head, body)).await
                {
                    Routed::Here(body, own_change) => (body, own_change),
                    Routed::Answered(response) => return Ok(response),
                }
            }
        };

        remove_link(&mut head.uri);
        head.extensions.insert(access.clone());
        let uri = head.uri.clone();
        // This is boxed to keep the future of the usual case, above, small.
        let routed = Box::pin(route(&self.router, Request::from_parts(head, body), connection));
        let mut response = own_change.finish(routed.await);
        limit_caching(server, &access, &uri, response.headers_mut());
        Ok(response)
    }
}

/// Answers OPTIONS from a browser or a WebDAV encoder, which may both ask about the same URL. The
/// answer needs no access, so that a page can go on to read why its link is refused.
fn answer_options(request: &Request, kind: RouteKind) -> Option<Response> {
    if request.method() != Method::OPTIONS {
        return None;
    }
    let takes_uploads = UploadUrl::parse(request.uri().path()).is_some();
    let mut response = if kind.is_playback() {
        cors::preflight()
    } else if takes_uploads {
        StatusCode::OK.into_response()
    } else {
        return None;
    };
    if takes_uploads {
        webdav::add_headers(response.headers_mut());
    }
    Some(response)
}

/// Whether a request names its host as RFC 9112, section 3.2, demands. A proxy and the origin could
/// otherwise disagree about which host was meant.
fn has_valid_host(request: &Request) -> bool {
    let is_in_host =
        |byte: &u8| byte.is_ascii_alphanumeric() || b"-._~%!$&'()*+,;=:[]".contains(byte);
    let mut hosts = request.headers().get_all(HOST).iter();
    match (hosts.next(), hosts.next()) {
        (None, _) => request.version() != Version::HTTP_11,
        (Some(host), None) => host.as_bytes().iter().all(is_in_host),
        (Some(_), Some(_)) => false,
    }
}

/// What the access log says of a request, apart from its outcome.
struct AccessLogEntry {
    peer: SocketAddr,
    method: Method,
    path: String,
}

impl AccessLogEntry {
    fn new(request: &Request, connection: &Connection) -> Self {
        let path = redact(request.uri().path());
        Self { peer: connection.peer, method: request.method().clone(), path }
    }

    fn write(self, status: StatusCode, took: Duration) {
        let Self { peer, method, path } = self;
        let ms = took.as_micros() as f64 / 1e3;
        tracing::info!(target: "access", %peer, %method, path, status = status.as_u16(), ms);
    }
}
