//! Reading certificates and private keys from PEM files, however they were saved.

use std::path::Path;

use anyhow::{Context, Result, anyhow, bail, ensure};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};

use super::small_file::read_small_file;
use crate::manifest::decode_utf16;

/// The largest file that is read. A bundle of all public authorities has about 200 KiB.
const MAX_FILE_BYTES: u64 = 4 << 20;

/// PEM text, with plain line ends and nothing around its lines.
#[derive(Clone, PartialEq)]
pub struct Pem(String);

impl Pem {
    pub fn read(path: &Path) -> Result<Self> {
        let bytes = read_small_file(path, MAX_FILE_BYTES).context("it cannot be read")?;
        Ok(Self::from_bytes(&bytes))
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        let text = decode_utf16(bytes).unwrap_or_else(|| String::from_utf8_lossy(bytes).into());
        // Joining two files with `cat` gives this if the first has no line end.
        let text = text.replace('\u{feff}', "").replace("----------BEGIN", "-----\n-----BEGIN");

        let lines = text.split(['\r', '\n']).map(str::trim).filter(|line| !line.is_empty());
        Self(lines.flat_map(|line| [line, "\n"]).collect())
    }

    /// All the certificates in the text, of which there is at least one.
    pub fn certificates(&self) -> Result<Vec<CertificateDer<'static>>> {
        let certificates: Result<Vec<_>, _> =
            CertificateDer::pem_slice_iter(self.0.as_bytes()).collect();
        let certificates = certificates.map_err(explain)?;

        if certificates.is_empty() && self.0.contains("PRIVATE KEY-----") {
            bail!("it holds a private key, and no certificate");
        }
        ensure!(
            !certificates.is_empty(),
            "it holds no certificate; it must be PEM, with a line -----BEGIN CERTIFICATE-----"
        );
        Ok(certificates)
    }

    /// The first private key in the text.
    pub fn private_key(&self) -> Result<PrivateKeyDer<'static>> {
        if self.0.contains("BEGIN ENCRYPTED") || self.0.contains("Proc-Type: 4,ENCRYPTED") {
            bail!("the key has a passphrase; remove it with `openssl pkey -in FILE -out NEW_FILE`");
        }
        PrivateKeyDer::from_pem_slice(self.0.as_bytes()).map_err(|error| match error {
            pem::Error::NoItemsFound => anyhow!(
                "it holds no private key; it must be PEM, with a line like \
                 -----BEGIN PRIVATE KEY-----"
            ),
            other => explain(other),
        })
    }
}

/// Words a parser's error without quoting the file, which may hold a secret.
fn explain(error: pem::Error) -> anyhow::Error {
    match error {
        pem::Error::MissingSectionEnd { .. } => anyhow!("it is cut short: an END line is missing"),
        _ => anyhow!("it is damaged: it is not valid PEM"),
    }
}

#[test]
fn a_file_reads_the_same_however_it_was_saved() {
    let clean = "-----BEGIN CERTIFICATE-----\nAAEC\nAwQF\n-----END CERTIFICATE-----\n".repeat(2);
    let utf16 = format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let variants: [Vec<u8>; 6] = [
        format!("\u{feff}{clean}").into(),
        clean.replace('\n', "\r\n").into(),
        clean.replace('\n', "\r").into(),
        clean.replace('\n', " \n\n\t\u{a0}").into(),
        clean.replace("END CERTIFICATE-----\n", "END CERTIFICATE-----").into(),
        utf16,
    ];
    for bytes in variants {
        let certificates = Pem::from_bytes(&bytes).certificates().unwrap();
        assert_eq!(certificates, vec![CertificateDer::from(vec![0, 1, 2, 3, 4, 5]); 2]);
    }
}
