//! The folder that keeps the ACME account's key and the certificate between runs.
//!
//! Every certificate that the ACME client gets passes through here, and is put to use on its way.

use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::Context;
use async_trait::async_trait;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use parking_lot::Mutex;
use rustls_acme::{AccountCache, CertCache};
use tokio::task::spawn_blocking;

use super::certificate::Certificate;
use super::pem::Pem;
use super::resolver::Resolver;
use super::secret_file::write_secret_file;

/// How many hex digits of a hash tell files of different authorities and domains apart.
const HASH_DIGITS: usize = 16;

#[derive(Clone)]
pub struct AcmeFolder {
    path: PathBuf,
    resolver: Arc<Resolver>,
    /// What was stored in this run, by file name. Without it, a full disk would mean ordering the
    /// same certificate again and again, which authorities punish.
    stored: Arc<Mutex<HashMap<String, Vec<u8>>>>,
}

impl AcmeFolder {
    pub fn open(path: &Path, resolver: Arc<Resolver>) -> anyhow::Result<Self> {
        std::fs::create_dir_all(path).with_context(|| {
            format!("cannot keep a certificate in {}; choose another --data", path.display())
        })?;
        Ok(Self { path: path.into(), resolver, stored: Arc::default() })
    }

    async fn load(&self, name: String) -> io::Result<Option<Vec<u8>>> {
        if let Some(content) = self.stored.lock().get(&name) {
            return Ok(Some(content.clone()));
        }
        match tokio::fs::read(self.path.join(name)).await {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            read => read.map(Some),
        }
    }

    async fn store(&self, name: String, content: &[u8]) -> io::Result<()> {
        let path = self.path.join(&name);
        let content = content.to_vec();
        self.stored.lock().insert(name, content.clone());
        spawn_blocking(move || write_secret_file(&path, &content)).await?
    }

    /// Puts a key and its chain to use, unless they are in use already.
    fn install(&self, key_and_chain: &[u8]) -> anyhow::Result<()> {
        let pem = Pem::from_bytes(key_and_chain);
        let certificate = Certificate::new(pem.certificates()?, &pem.private_key()?)?;

        let current = self.resolver.current.load_full();
        if current.is_none_or(|current| current.key.cert != certificate.key.cert) {
            self.resolver.install(certificate);
        }
        Ok(())
    }
}

#[async_trait]
impl CertCache for AcmeFolder {
    type EC = anyhow::Error;

    async fn load_cert(&self, domains: &[String], url: &str) -> anyhow::Result<Option<Vec<u8>>> {
        let key_and_chain = self.load(certificate_name(domains, url)).await?;
        if let Some(key_and_chain) = &key_and_chain {
            self.install(key_and_chain)?;
        }
        Ok(key_and_chain)
    }

    async fn store_cert(&self, domains: &[String], url: &str, pem: &[u8]) -> anyhow::Result<()> {
        let stored = self.store(certificate_name(domains, url), pem).await;
        self.install(pem)?;
        Ok(stored?)
    }
}

#[async_trait]
impl AccountCache for AcmeFolder {
    type EA = io::Error;

    async fn load_account(&self, _: &[String], url: &str) -> io::Result<Option<Vec<u8>>> {
        let Some(key) = self.load(account_name(url)).await? else { return Ok(None) };
        if EcdsaKeyPair::from_pkcs8(&ECDSA_P256_SHA256_FIXED_SIGNING, &key).is_ok() {
            return Ok(Some(key));
        }

        // The client would fail every order with this key, and never make another.
        let path = self.path.join(account_name(url));
        let aside = path.with_extension("damaged");
        tokio::fs::rename(&path, &aside).await?;
        tracing::warn!("making a new ACME account; the old key is damaged, and is now {aside:?}");
        Ok(None)
    }

    async fn store_account(&self, _: &[String], url: &str, key: &[u8]) -> io::Result<()> {
        self.store(account_name(url), key).await
    }
}

fn certificate_name(domains: &[String], directory_url: &str) -> String {
    format!("certificate-{}.pem", short_hash(&format!("{directory_url} {}", domains.join(" "))))
}

fn account_name(directory_url: &str) -> String {
    format!("account-{}.der", short_hash(directory_url))
}

fn short_hash(text: &str) -> String {
    blake3::hash(text.as_bytes()).to_hex()[..HASH_DIGITS].into()
}

#[tokio::test]
async fn a_damaged_account_key_is_set_aside() {
    const URL: &str = "https://authority.example";
    let data = tempfile::tempdir().unwrap();
    let folder = AcmeFolder::open(data.path(), Arc::default()).unwrap();
    let path = data.path().join(account_name(URL));
    let key = rustls_acme::acme::Account::generate_key_pair();
    std::fs::write(&path, &key).unwrap();
    assert_eq!(folder.load_account(&[], URL).await.unwrap().as_ref(), Some(&key));

    std::fs::write(&path, &key[..10]).unwrap();
    assert_eq!(folder.load_account(&[], URL).await.unwrap(), None);
    assert_eq!(std::fs::read(path.with_extension("damaged")).unwrap(), key[..10]);
}
