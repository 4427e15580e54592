//! A certificate from two files, which are taken up again whenever they change.
//!
//! The files are read and compared, and not watched: certbot and Kubernetes replace them by moving
//! symbolic links, and some file systems send no events.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::certificate::Certificate;
use super::pem::Pem;
use super::resolver::{Resolver, ServerTls};

/// How often the files are read.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// A warning is logged once its cause has lasted for this many polls. Between the replacement of
/// one file and the other, the two do not match for a moment.
const POLLS_BEFORE_WARNING: u64 = 2;

/// A warning whose cause remains is repeated after this many polls, which is an hour.
const POLLS_BETWEEN_WARNINGS: u64 = 3600;

/// Where a certificate and its key are. Both may be in one file.
pub struct Files {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

/// The text of the certificate's file, and that of the key's.
type Contents = (Pem, Pem);

/// Keeps a resolver in step with the files.
struct Reloader {
    files: Files,
    resolver: Arc<Resolver>,
    in_use: Contents,
}

/// Loads the certificate, and starts a task that reloads it.
pub fn start(files: Files) -> Result<ServerTls> {
    let in_use = files.read()?;
    let certificate = files.parse(&in_use)?;

    let resolver = Arc::<Resolver>::default();
    let tls = ServerTls::new(resolver.clone(), &certificate.details.names)?;
    resolver.install(certificate);
    tokio::spawn(Reloader { files, resolver, in_use }.run());
    Ok(tls)
}

impl Files {
    fn read(&self) -> Result<Contents> {
        let chain = Pem::read(&self.certificate).with_context(|| self.certificate_flag())?;
        let key = Pem::read(&self.key).with_context(|| self.key_flag())?;
        Ok((chain, key))
    }

    fn parse(&self, (chain, key): &Contents) -> Result<Certificate> {
        let chain = chain.certificates().with_context(|| self.certificate_flag())?;
        let key = key.private_key().with_context(|| self.key_flag())?;
        let certificate = Certificate::new(chain, &key)
            .with_context(|| format!("{} and {}", self.certificate_flag(), self.key_flag()))?;

        let dates = certificate.details.check_dates(SystemTime::now());
        dates.with_context(|| self.certificate_flag())?;
        Ok(certificate)
    }

    fn certificate_flag(&self) -> String {
        format!("--tls-cert {}", self.certificate.display())
    }

    fn key_flag(&self) -> String {
        format!("--tls-key {}", self.key.display())
    }
}

impl Reloader {
    async fn run(mut self) {
        let mut last_warning = None;
        let mut polls_with_warning = 0;
        loop {
            sleep(POLL_INTERVAL).await;
            let Ok((warning, reloader)) = spawn_blocking(move || (self.poll(), self)).await else {
                return;
            };
            self = reloader;

            polls_with_warning = if warning == last_warning { polls_with_warning + 1 } else { 1 };
            if let Some(warning) = &warning
                && polls_with_warning % POLLS_BETWEEN_WARNINGS == POLLS_BEFORE_WARNING
            {
                tracing::warn!("{warning}");
            }
            last_warning = warning;
        }
    }

    /// Reloads the files if they have changed. Returns what the operator must see to, if anything.
    fn poll(&mut self) -> Option<String> {
        if let Err(error) = self.reload() {
            return Some(format!("the old certificate stays in use: {error:#}"));
        }

        let current = self.resolver.current.load_full()?;
        let flag = self.files.certificate_flag();
        let now = SystemTime::now();
        if let Err(error) = current.details.check_dates(now) {
            return Some(format!("{flag}: {error}"));
        }
        current.details.is_near_expiry(now).then(|| {
            format!("{flag}: the certificate expires on {}; renew it", current.details.expiry())
        })
    }

    fn reload(&mut self) -> Result<()> {
        let contents = self.files.read()?;
        if contents != self.in_use {
            self.resolver.install(self.files.parse(&contents)?);
            self.in_use = contents;
        }
        Ok(())
    }
}
