//! Builds every HTTP client that this program uses.

use std::error::Error;
use std::io::{self, ErrorKind};
use std::time::Duration;

use reqwest::{Client, ClientBuilder, StatusCode, Url};

use super::interface;
use crate::tls::{ALPN_HTTP1, ALPN_HTTP2, trust};

/// How long a client waits for a connection to open.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// How long a client keeps an idle connection. It is shorter than our servers' idle timeout, so
/// that no request is sent on a connection that the server is closing.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);

/// The version of HTTP that a client speaks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    Http1,
    Http2,
}

/// A client for the host of `url` and no other: it follows no redirect and uses no proxy.
///
/// It speaks HTTP/1.1, so that a connection that stalls or breaks takes only one call with it.
pub fn builder(url: &Url) -> ClientBuilder {
    builder_with(url, Protocol::Http1)
}

/// The same as [`builder`], for a client that speaks only `protocol`.
pub fn builder_with(url: &Url, protocol: Protocol) -> ClientBuilder {
    let builder = Client::builder()
        .user_agent(concat!("stripecast/", env!("CARGO_PKG_VERSION")))
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .tcp_nodelay(true)
        .connect_timeout(CONNECT_TIMEOUT)
        .pool_idle_timeout(IDLE_TIMEOUT);
    let (builder, alpn) = match protocol {
        Protocol::Http1 => (builder.http1_only(), ALPN_HTTP1),
        Protocol::Http2 => (builder.http2_prior_knowledge(), ALPN_HTTP2),
    };

    if url.scheme() != "https" {
        // Plain HTTP has no need to read the system's certificates.
        return builder.tls_certs_only([]);
    }
    let mut tls = trust::client_config();
    tls.alpn_protocols = vec![alpn.into()];
    builder.tls_backend_preconfigured(tls)
}

/// Whether `status` asks the client to try again later.
pub(super) fn is_temporary_status(status: StatusCode) -> bool {
    matches!(
        status,
        StatusCode::REQUEST_TIMEOUT
            | StatusCode::TOO_MANY_REQUESTS
            | StatusCode::BAD_GATEWAY
            | StatusCode::SERVICE_UNAVAILABLE
            | StatusCode::GATEWAY_TIMEOUT
    )
}

/// The backend error for a request that got no whole response. A connection that broke is worth
/// another try. One that could not be opened is not, so that a dead backend fails at once.
pub(super) fn transport_error(error: &(dyn Error + 'static)) -> interface::Error {
    let mut causes = std::iter::successors(Some(error), |&error| error.source());
    if causes.any(is_broken_connection) {
        interface::Error::Temporary(cause(error))
    } else {
        interface::Error::Unreachable(cause(error))
    }
}

fn is_broken_connection(error: &(dyn Error + 'static)) -> bool {
    if let Some(error) = error.downcast_ref::<hyper::Error>() {
        return error.is_incomplete_message() || error.is_canceled() || error.is_closed();
    }
    matches!(
        error.downcast_ref::<io::Error>().map(io::Error::kind),
        Some(
            ErrorKind::ConnectionReset
                | ErrorKind::ConnectionAborted
                | ErrorKind::BrokenPipe
                | ErrorKind::UnexpectedEof
        )
    )
}

/// The innermost cause of an error. For HTTP it is the useful one, such as "connection refused".
pub fn cause(error: &(dyn Error + 'static)) -> String {
    if let Some(explanation) = error.downcast_ref().and_then(trust::explain) {
        return explanation.into();
    }
    // The `source` of an I/O error skips the error that it wraps.
    if let Some(wrapped) = error.downcast_ref().and_then(io::Error::get_ref) {
        return cause(wrapped);
    }
    error.source().map_or_else(|| error.to_string(), cause)
}
