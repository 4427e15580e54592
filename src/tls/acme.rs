//! A certificate from an ACME authority, such as Let's Encrypt (RFC 8555).
//!
//! The authority checks the domain with a handshake on the server's own port, so nothing else has
//! to listen. The certificate is renewed when a third of its life is left.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
pub use rustls_acme::acme::LETS_ENCRYPT_PRODUCTION_DIRECTORY as DEFAULT_DIRECTORY;
use rustls_acme::{AcmeConfig, EventError, EventOk};
use tokio::time::{sleep, timeout};

use super::acme_folder::AcmeFolder;
use super::resolver::{Resolver, ServerTls};
use super::trust;

/// How often the ACME client is started anew. It has no timeouts of its own, and its pause after a
/// failure keeps doubling, so this is the limit on both.
const RESTART_INTERVAL: Duration = Duration::from_secs(3600);

/// The pauses after failures in a row, of which the last repeats. The client's own start at a second.
/// They would use up Let's Encrypt's five failed validations an hour in a minute.
const PAUSE_SECONDS: [u64; 4] = [2, 60, 300, 900];

/// What to get a certificate for, from whom, and where to keep it.
pub struct Order {
    /// At least one name.
    pub domains: Vec<String>,
    /// The URL of the authority's directory.
    pub directory: String,
    pub folder: PathBuf,
}

/// Starts a task that loads or gets the certificate, and renews it. Handshakes fail until there is
/// a first one.
pub fn start(order: Order) -> anyhow::Result<ServerTls> {
    let resolver = Arc::<Resolver>::default();
    let tls = ServerTls::new(resolver.clone(), &order.domains)?;
    let folder = AcmeFolder::open(&order.folder, resolver.clone())?;
    let client_config = Arc::new(trust::client_config());

    tokio::spawn(async move {
        let mut failures = 0;
        loop {
            let mut client =
                AcmeConfig::new_with_client_config(&order.domains, client_config.clone())
                    .directory(&order.directory)
                    .cache(folder.clone())
                    .state();
            resolver.challenges.store(Some(client.resolver()));

            let log_errors = async {
                while let Some(event) = client.next().await {
                    match event {
                        Ok(EventOk::DeployedNewCert) => failures = 0,
                        Ok(_) => {}
                        Err(error @ (EventError::Order(_) | EventError::NewCertParse(_))) => {
                            order.warn(&error.to_string());
                            let pause = PAUSE_SECONDS[failures.min(PAUSE_SECONDS.len() - 1)];
                            failures += 1;
                            sleep(Duration::from_secs(pause)).await;
                        }
                        Err(error) => {
                            tracing::warn!("cannot use {}: {error}", order.folder.display());
                        }
                    }
                }
            };
            let _ = timeout(RESTART_INTERVAL, log_errors).await;
        }
    });
    Ok(tls)
}

impl Order {
    fn warn(&self, error: &str) {
        tracing::warn!(
            "getting a certificate for {} from {} failed, and will be tried again; the name must \
             lead to this server on port 443: {}",
            self.domains.join(", "),
            self.directory,
            error.replace(char::is_control, " ")
        );
    }
}
