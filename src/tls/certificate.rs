//! A server's certificate with its key, and the checks that it can be used.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result, anyhow, ensure};
use httpdate::fmt_http_date;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use x509_parser::extensions::GeneralName;
use x509_parser::time::ASN1Time;

/// A chain of certificates, and the private key of its first.
#[derive(Debug)]
pub struct Certificate {
    pub key: Arc<CertifiedKey>,
    pub details: Details,
}

/// What a certificate says of itself.
#[derive(Debug)]
pub struct Details {
    /// The DNS names that it is for, which may be wildcards.
    pub names: Vec<String>,
    /// Whether it says `CA:FALSE`, and so may not vouch for other certificates.
    pub is_leaf: bool,
    valid_from: SystemTime,
    valid_until: SystemTime,
    public_key: Vec<u8>,
}

impl Certificate {
    /// Joins `key` to its certificate, which may be anywhere in `chain`.
    pub fn new(mut chain: Vec<CertificateDer<'static>>, key: &PrivateKeyDer) -> Result<Self> {
        let key = any_supported_type(key).map_err(|_| {
            anyhow!("the key is damaged, or is not ECDSA, Ed25519 or RSA of 2048 bits or more")
        })?;
        let public_key = key.public_key().context("the key has no public part")?.to_vec();

        let mut all_details: Vec<_> = chain.iter().map(Details::of).collect::<Result<_>>()?;
        let own = all_details.iter().position(|details| details.public_key == public_key);
        let own = own.context("the key does not match the certificate")?;
        chain[..=own].rotate_right(1);

        let details = all_details.swap_remove(own);
        Ok(Self { key: Arc::new(CertifiedKey::new(chain, key)), details })
    }
}

impl Details {
    pub fn of(der: &CertificateDer) -> Result<Self> {
        let (_, parsed) = x509_parser::parse_x509_certificate(der)
            .map_err(|_| anyhow!("a certificate is damaged: it is not valid X.509"))?;

        let mut names = Vec::new();
        if let Ok(Some(extension)) = parsed.subject_alternative_name() {
            for name in &extension.value.general_names {
                if let GeneralName::DNSName(name) = name {
                    names.push((*name).to_owned());
                }
            }
        }

        let constraints = parsed.basic_constraints().ok().flatten();
        Ok(Self {
            names,
            is_leaf: constraints.is_some_and(|extension| !extension.value.ca),
            valid_from: system_time(parsed.validity().not_before),
            valid_until: system_time(parsed.validity().not_after),
            public_key: parsed.public_key().raw.to_vec(),
        })
    }

    /// Fails if clients would refuse the certificate for its dates.
    pub fn check_dates(&self, now: SystemTime) -> Result<()> {
        ensure!(now <= self.valid_until, "the certificate expired on {}; renew it", self.expiry());
        ensure!(
            now >= self.valid_from,
            "the certificate is not valid until {}; check this machine's clock",
            fmt_http_date(self.valid_from)
        );
        Ok(())
    }

    /// Whether less than a tenth of its life is left. Renewal is usual when a third is.
    pub fn is_near_expiry(&self, now: SystemTime) -> bool {
        let life = self.valid_until.duration_since(self.valid_from).unwrap_or_default();
        now + life / 10 > self.valid_until
    }

    /// When it expires, for a message.
    pub fn expiry(&self) -> String {
        fmt_http_date(self.valid_until)
    }
}

fn system_time(time: ASN1Time) -> SystemTime {
    /// The end of the year 9999, which is the last time that can be printed.
    const LAST_SECOND: i64 = 253_402_300_799;
    UNIX_EPOCH + Duration::from_secs(time.timestamp().clamp(0, LAST_SECOND) as u64)
}
