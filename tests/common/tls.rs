//! Certificates for loopback, from an authority that only this process's clients trust.

use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, RootCertStore};
use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

const DAY: Duration = Duration::from_secs(86_400);

static AUTHORITY: LazyLock<CertifiedIssuer<'static, KeyPair>> = LazyLock::new(|| {
    let mut params = CertificateParams::default();
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    params.distinguished_name.push(DnType::CommonName, "test authority");
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
});

pub fn authority() -> CertificateDer<'static> {
    AUTHORITY.der().clone()
}

/// The files of a certificate for `localhost` and 127.0.0.1.
pub struct Certificate {
    pub chain: String,
    pub key: String,
    pub authority: String,
    _folder: TempDir,
}

impl Certificate {
    pub fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let [chain, key, authority] = ["chain.pem", "key.pem", "authority.pem"]
            .map(|name| folder.path().join(name).to_str().unwrap().to_owned());
        std::fs::write(&authority, AUTHORITY.pem()).unwrap();

        let certificate = Self { chain, key, authority, _folder: folder };
        certificate.renew();
        certificate
    }

    /// Replaces the files with a new certificate and key, and returns the certificate.
    pub fn renew(&self) -> CertificateDer<'static> {
        self.renew_for(SystemTime::now() - DAY..SystemTime::now() + DAY)
    }

    /// The same, with a certificate that expired at the start of 2020.
    pub fn expire(&self) {
        self.renew_for(UNIX_EPOCH..UNIX_EPOCH + Duration::from_secs(1_577_836_800));
    }

    pub fn renew_for(&self, validity: Range<SystemTime>) -> CertificateDer<'static> {
        let mut params = CertificateParams::new(["localhost".into(), "127.0.0.1".into()]).unwrap();
        params.not_before = validity.start.into();
        params.not_after = validity.end.into();
        let key = KeyPair::generate().unwrap();
        let certificate = params.signed_by(&key, &AUTHORITY).unwrap();

        std::fs::write(&self.chain, certificate.pem()).unwrap();
        std::fs::write(&self.key, key.serialize_pem()).unwrap();
        certificate.der().clone()
    }

    /// The flags that make `serve` or `node` use it.
    pub fn flags(&self) -> [&str; 4] {
        ["--tls-cert", &self.chain, "--tls-key", &self.key]
    }
}

/// Connects to `address` as `localhost`, offering `protocol` and trusting `authority`.
pub async fn connect(
    address: &str,
    protocol: &str,
    authority: CertificateDer<'static>,
) -> std::io::Result<TlsStream<TcpStream>> {
    let mut roots = RootCertStore::empty();
    roots.add(authority).unwrap();
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.alpn_protocols = vec![protocol.into()];

    let tcp = TcpStream::connect(address).await?;
    tcp.set_nodelay(true)?;
    TlsConnector::from(Arc::new(config)).connect("localhost".try_into().unwrap(), tcp).await
}

/// The certificate that the server showed.
pub fn shown(stream: &TlsStream<TcpStream>) -> CertificateDer<'static> {
    stream.get_ref().1.peer_certificates().unwrap()[0].clone()
}
