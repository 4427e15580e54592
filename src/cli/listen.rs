//! Opening the port of a server, with or without TLS, and saying how it is reached.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::settings::{self, Settings};
use super::usage;
use crate::http::Listener;
use crate::tls::{self, ServerTls, acme};

/// Where an origin listens with `--acme`, unless it is told. Authorities connect to no other port.
const DEFAULT_ACME_LISTEN: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::UNSPECIFIED), 443);

/// The folder, inside the data folder, for the ACME account and certificate.
const ACME_FOLDER: &str = "acme";

/// An open port, and its URLs.
pub struct Listening {
    pub listener: Listener,
    /// The URL with the name in the certificate. With no such name, it is `local_url`.
    pub url: String,
    /// The URL with an address that this machine can connect to.
    pub local_url: String,
}

/// Opens an origin's port, as its settings say.
pub fn for_origin(settings: &Settings, data: &Path) -> Result<Listening> {
    let files = certificate_files(settings.tls_cert.clone(), settings.tls_key.clone())?;
    if settings.acme.is_empty() {
        if settings.acme_directory.is_some() {
            return Err(usage("--acme-directory needs --acme, with the domain's name"));
        }
        return with_files(origin_address(settings), files);
    }
    if files.is_some() {
        return Err(usage("give either --acme or --tls-cert, and not both"));
    }

    let directory = settings.acme_directory.clone().map(|url| url.0);
    let order = acme::Order {
        domains: settings.acme.iter().map(|domain| domain.0.clone()).collect(),
        directory: directory.unwrap_or(acme::DEFAULT_DIRECTORY.into()),
        folder: data.join(ACME_FOLDER),
    };
    // The port comes first, so that no certificate is ordered for a server that cannot start.
    let listener = bind(origin_address(settings))?;
    Listening::new(listener, Some(acme::start(order)?))
}

/// The address on which an origin is to listen.
pub fn origin_address(settings: &Settings) -> SocketAddr {
    match settings.listen {
        Some(address) => address.0,
        None if settings.acme.is_empty() => settings::DEFAULT_LISTEN,
        None => DEFAULT_ACME_LISTEN,
    }
}

/// Opens a port, which speaks TLS if there are `files`.
pub fn with_files(address: SocketAddr, files: Option<tls::files::Files>) -> Result<Listening> {
    let tls = files.map(tls::files::start).transpose()?;
    Listening::new(bind(address)?, tls)
}

/// The values of `--tls-cert` and `--tls-key`, which must be given together.
pub fn certificate_files(
    certificate: Option<PathBuf>,
    key: Option<PathBuf>,
) -> Result<Option<tls::files::Files>> {
    match (certificate, key) {
        (Some(certificate), Some(key)) => Ok(Some(tls::files::Files { certificate, key })),
        (None, None) => Ok(None),
        _ => Err(usage("give both --tls-cert and --tls-key; they may name the same file")),
    }
}

fn bind(address: SocketAddr) -> Result<Listener> {
    Listener::bind(address)
        .with_context(|| format!("cannot listen on {address} (choose another with --listen)"))
}

impl Listening {
    fn new(listener: Listener, tls: Option<ServerTls>) -> Result<Self> {
        let mut address = listener.local_addr()?;
        if address.ip().is_unspecified() {
            address.set_ip(Ipv4Addr::LOCALHOST.into());
        }
        let Some(tls) = tls else {
            let url = format!("http://{address}");
            return Ok(Self { listener, local_url: url.clone(), url });
        };

        let local_url = format!("https://{address}");
        let url = match (tls.host, address.port()) {
            (Some(host), 443) => format!("https://{host}"),
            (Some(host), port) => format!("https://{host}:{port}"),
            (None, _) => local_url.clone(),
        };
        Ok(Self { listener: listener.with_tls(tls.config), url, local_url })
    }
}
