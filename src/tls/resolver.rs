//! A server's TLS settings, and the choice of the certificate for each handshake.

use std::sync::Arc;

use arc_swap::ArcSwapOption;
use rustls::ServerConfig;
use rustls::crypto::aws_lc_rs::{Ticketer, default_provider};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls_acme::{ResolvesServerCertAcme, is_tls_alpn_challenge};

use super::certificate::Certificate;

// The names by which a client and a server agree on a protocol (RFC 7301).
pub const ALPN_HTTP2: &[u8] = b"h2";
pub const ALPN_HTTP1: &[u8] = b"http/1.1";
const ALPN_HTTP1_0: &[u8] = b"http/1.0";
pub const ALPN_ACME: &[u8] = b"acme-tls/1";

/// What a server needs to speak TLS.
pub struct ServerTls {
    pub config: Arc<ServerConfig>,
    /// A name that the certificate is for, if it has one that is not a wildcard.
    pub host: Option<String>,
}

/// Holds what new handshakes are answered with.
#[derive(Debug, Default)]
pub struct Resolver {
    /// Empty until ACME has given a first certificate.
    pub current: ArcSwapOption<Certificate>,
    /// Answers an ACME authority that checks who owns the domain (RFC 8737).
    pub challenges: ArcSwapOption<ResolvesServerCertAcme>,
}

impl ServerTls {
    /// TLS 1.2 and 1.3, with rustls's default ciphers.
    pub(super) fn new(resolver: Arc<Resolver>, names: &[String]) -> anyhow::Result<Self> {
        let mut config = ServerConfig::builder_with_provider(Arc::new(default_provider()))
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_cert_resolver(resolver);
        config.alpn_protocols =
            [ALPN_HTTP2, ALPN_HTTP1, ALPN_HTTP1_0, ALPN_ACME].map(Vec::from).into();
        // With tickets, any number of viewers can resume their sessions, at no cost in memory.
        config.ticketer = Ticketer::new()?;

        let is_plain = |c: char| c.is_ascii_alphanumeric() || ".-_".contains(c);
        let host = names.iter().find(|name| name.chars().all(is_plain)).cloned();
        Ok(Self { config: Arc::new(config), host })
    }
}

impl Resolver {
    /// Shows `certificate` in all later handshakes.
    pub fn install(&self, certificate: Certificate) {
        let details = &certificate.details;
        tracing::info!("using the certificate for {:?} until {}", details.names, details.expiry());
        self.current.store(Some(Arc::new(certificate)));
    }
}

impl ResolvesServerCert for Resolver {
    fn resolve(&self, hello: ClientHello) -> Option<Arc<CertifiedKey>> {
        if is_tls_alpn_challenge(&hello) {
            return self.challenges.load().as_ref()?.resolve(hello);
        }
        Some(self.current.load().as_ref()?.key.clone())
    }
}
