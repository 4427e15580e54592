//! The servers that this process trusts as a client: those that the system's authorities vouch for,
//! and those of `--ca-cert`.

use std::path::Path;
use std::sync::{Arc, LazyLock, OnceLock};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::Context;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::aws_lc_rs::default_provider;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, Error, InvalidMessage, RootCertStore,
    SignatureScheme,
};

use super::certificate::Details;
use super::pem::Pem;

/// The certificates of `--ca-cert`. Like the system's, they hold for the whole process.
static GIVEN: OnceLock<Vec<CertificateDer<'static>>> = OnceLock::new();

/// Made on first use, because it reads the system's certificates.
static VERIFIER: LazyLock<Arc<Verifier>> =
    LazyLock::new(|| Arc::new(Verifier::new(GIVEN.get().cloned().unwrap_or_default())));

/// Trusts the certificates in a PEM file too. Call it before the first client is made.
pub fn add_file(path: &Path) -> anyhow::Result<()> {
    let read = || {
        let certificates = Pem::read(path)?.certificates()?;
        for certificate in &certificates {
            Details::of(certificate)?;
        }
        anyhow::Ok(certificates)
    };
    let certificates = read().with_context(|| format!("--ca-cert {}", path.display()))?;
    GIVEN.get_or_init(|| certificates);
    Ok(())
}

/// The TLS settings of a client.
pub fn client_config() -> ClientConfig {
    ClientConfig::builder_with_provider(Arc::new(default_provider()))
        .with_safe_default_protocol_versions()
        .expect("the default provider has ciphers for the default versions")
        .dangerous()
        .with_custom_certificate_verifier(VERIFIER.clone())
        .with_no_client_auth()
}

/// Says in plain words why a handshake failed, where rustls's own words would not help.
pub fn explain(error: &Error) -> Option<&'static str> {
    match error {
        Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        ) => Some("its certificate is not trusted; pass its authority's with --ca-cert"),
        Error::InvalidCertificate(CertificateError::Other(_)) => Some(
            "its certificate is not trusted; if it is self-signed, pass that one with --ca-cert",
        ),
        Error::InvalidMessage(InvalidMessage::InvalidContentType) => {
            Some("it does not speak TLS; write http:// in place of https://")
        }
        _ => None,
    }
}

/// Verifies a server as rustls does, but also accepts a certificate that was itself given.
///
/// `openssl req -x509` marks a self-signed certificate as an authority, and rustls would refuse it
/// for a server, where curl and browsers do not.
#[derive(Debug)]
struct Verifier {
    authorities: RootCertStore,
    given: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    fn new(given: Vec<CertificateDer<'static>>) -> Self {
        let system = rustls_native_certs::load_native_certs();
        for error in &system.errors {
            tracing::warn!("cannot read all of the system's certificates: {error}");
        }
        let mut authorities = RootCertStore::empty();
        authorities.add_parsable_certificates(system.certs);

        // rustls would let any certificate in this store vouch for others, whatever it says of itself.
        let may_vouch =
            |it: &&CertificateDer| Details::of(it).is_ok_and(|details| !details.is_leaf);
        authorities.add_parsable_certificates(given.iter().filter(may_vouch).cloned());

        let algorithms = default_provider().signature_verification_algorithms;
        Self { authorities, given, algorithms }
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let parsed = ParsedCertificate::try_from(certificate)?;
        if self.given.contains(certificate) {
            let now = UNIX_EPOCH + Duration::from_secs(now.as_secs());
            let dates = Details::of(certificate).and_then(|details| details.check_dates(now));
            dates.map_err(|error| Error::General(error.to_string()))?;
        } else {
            verify_server_cert_signed_by_trust_anchor(
                &parsed,
                &self.authorities,
                intermediates,
                now,
                self.algorithms.all,
            )?;
        }
        verify_server_name(&parsed, name)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

#[test]
fn a_given_certificate_vouches_for_others_only_if_it_is_an_authority() {
    use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

    let params = |name: &str| CertificateParams::new([name.to_owned()]).unwrap();
    for (is_ca, may_vouch) in
        [(IsCa::Ca(BasicConstraints::Unconstrained), true), (IsCa::ExplicitNoCa, false)]
    {
        let mut own = params("node.example");
        own.is_ca = is_ca;
        let node = CertifiedIssuer::self_signed(own, KeyPair::generate().unwrap()).unwrap();
        let key = KeyPair::generate().unwrap();
        let other = params("bucket.example").signed_by(&key, &node).unwrap();

        let verifier = Verifier::new(vec![node.der().clone()]);
        let is_trusted = |certificate, name: &'static str| {
            let name = name.try_into().unwrap();
            verifier.verify_server_cert(certificate, &[], &name, &[], UnixTime::now()).is_ok()
        };
        assert!(is_trusted(node.der(), "node.example"));
        assert_eq!(is_trusted(other.der(), "bucket.example"), may_vouch);
    }
}
