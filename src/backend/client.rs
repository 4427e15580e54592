//! The one way that this program makes an HTTP client.

use std::error::Error;
use std::time::Duration;

use reqwest::{Client, ClientBuilder, Url};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Shorter than the time for which our servers keep an idle connection, so that a request is never
/// sent down one that is being closed.
const IDLE_TIMEOUT: Duration = Duration::from_secs(15);

/// A client for the host of `url` and no other: it follows no redirect and uses no proxy.
pub fn builder(url: &Url) -> ClientBuilder {
    // This fails only if it has been done already.
    #[allow(deprecated, reason = "ring builds with a C compiler alone, and in seconds")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let builder = Client::builder()
        .user_agent(concat!("stripecast/", env!("CARGO_PKG_VERSION")))
        .no_proxy()
        .redirect(reqwest::redirect::Policy::none())
        .http1_only()
        .tcp_nodelay(true)
        .connect_timeout(CONNECT_TIMEOUT)
        .pool_idle_timeout(IDLE_TIMEOUT);
    match url.scheme() {
        "https" => builder,
        // Plain HTTP must work on a host with no CA certificates.
        _ => builder.tls_certs_only([]),
    }
}

/// The innermost cause of an error. For HTTP that is the telling one, such as "connection refused".
pub fn cause(error: &(dyn Error + 'static)) -> String {
    error.source().map_or_else(|| error.to_string(), cause)
}
