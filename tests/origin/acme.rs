//! Certificates from an ACME authority: Pebble, on loopback.

use std::fs;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use serde_json::json;
use tempfile::{NamedTempFile, TempDir};

use crate::common::tls::{self, Certificate};
use crate::common::{Origin, client, eventually, tree};

struct Pebble {
    child: Child,
    directory: String,
    /// The authority of the certificates that it gives out.
    root: CertificateDer<'static>,
    _config: NamedTempFile,
}

impl Pebble {
    /// Starts an authority that serves with `own`, and checks every name at `port` of loopback.
    async fn start(own: &Certificate, port: u16) -> Self {
        let [api, management] = [(); 2].map(|()| format!("127.0.0.1:{}", free_port()));
        let settings = json!({"pebble": {
            "listenAddress": api,
            "managementListenAddress": management,
            "certificate": own.chain,
            "privateKey": own.key,
            "httpPort": port,
            "tlsPort": port,
        }});
        let config = NamedTempFile::new().unwrap();
        fs::write(&config, settings.to_string()).unwrap();

        let child = Command::new("pebble")
            .arg("-config")
            .arg(config.path())
            .envs([("PEBBLE_VA_NOSLEEP", "1"), ("PEBBLE_WFE_NONCEREJECT", "0")])
            .stdout(Stdio::null())
            .spawn()
            .expect("pebble is installed");
        let directory = format!("https://{api}/dir");
        let mut pebble = Self { child, directory, root: Vec::new().into(), _config: config };

        let get = async |url: &str| client().get(url).send().await?.bytes().await;
        let root_url = format!("https://{management}/roots/0");
        for url in [&pebble.directory, &root_url] {
            eventually("pebble listens", async || get(url).await.is_ok()).await;
        }
        pebble.root = CertificateDer::from_pem_slice(&get(&root_url).await.unwrap()).unwrap();
        pebble
    }
}

impl Drop for Pebble {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

#[tokio::test]
#[ignore = "needs pebble"]
async fn a_certificate_is_ordered_kept_over_a_restart_and_renewed() {
    let (own, port) = (Certificate::new(), free_port());
    let pebble = Pebble::start(&own, port).await;
    let address = format!("127.0.0.1:{port}");
    let shown_from = async |authority: &CertificateDer<'static>| {
        let stream = tls::connect(&address, "h2", authority.clone()).await;
        stream.map(|stream| tls::shown(&stream))
    };
    let wait_for_one_from = async |authority| {
        eventually("there is a certificate", async || shown_from(authority).await.is_ok()).await;
        shown_from(authority).await.unwrap()
    };

    let args =
        ["--acme", "localhost", "--acme-directory", &pebble.directory, "--ca-cert", &own.authority];
    let mut origin = Origin::start_in(Arc::new(TempDir::new().unwrap()), &address, &args);
    let first = wait_for_one_from(&pebble.root).await;
    origin.restart(&args);
    assert_eq!(wait_for_one_from(&pebble.root).await, first);

    // Pebble's certificates last for years, so the stored one is swapped for one of 12 seconds.
    let folder = origin.data.path().join("acme");
    let name = tree(&folder).into_keys().find(|name| name.starts_with("certificate")).unwrap();
    let short = Certificate::new();
    let now = SystemTime::now();
    let short_lived = short.renew_for(now..now + Duration::from_secs(12));
    let key_and_chain = [&short.key, &short.chain].map(|path| fs::read(path).unwrap()).concat();
    fs::write(folder.join(&name), &key_and_chain).unwrap();

    origin.restart(&args);
    let test_authority = tls::authority();
    assert_eq!(wait_for_one_from(&test_authority).await, short_lived);
    assert_ne!(wait_for_one_from(&pebble.root).await, first);
    assert_ne!(fs::read(folder.join(&name)).unwrap(), key_and_chain);
}
