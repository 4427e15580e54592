//! Checking a body against the checksums in its headers.
//!
//! `Content-Digest` and `Repr-Digest` are from RFC 9530. `Digest` and `Content-MD5` are the older
//! forms, which many clients still send.

use aws_lc_rs::digest::{Context, SHA256, SHA512};
use axum::http::HeaderMap;
use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use md5::{Digest, Md5};

use crate::http::problem::Problem;
use crate::write::BodyError;

/// Headers whose value is a list of `ALGORITHM=CHECKSUM`.
const DIGEST_HEADERS: [&str; 3] = ["Content-Digest", "Repr-Digest", "Digest"];

/// The most checksums that are computed for one body.
const MAX_CHECKSUMS: usize = 8;

/// The checksums that a request gives for its body, and the state of computing each.
pub struct Checksums(Vec<Checksum>);

struct Checksum {
    header: &'static str,
    expected: Vec<u8>,
    hasher: Hasher,
}

enum Hasher {
    Md5(Md5),
    Sha2(Box<Context>),
}

impl Checksums {
    /// Reads the checksums from `headers`. One with an unknown algorithm is passed over, as RFC
    /// 9530 allows.
    pub fn from_headers(headers: &HeaderMap) -> Result<Self, Problem> {
        let mut checksums = Self(Vec::new());
        for value in headers.get_all("content-md5") {
            checksums.add("Content-MD5", "md5", &String::from_utf8_lossy(value.as_bytes()))?;
        }
        for header in DIGEST_HEADERS {
            for list in headers.get_all(header) {
                for member in String::from_utf8_lossy(list.as_bytes()).split(',') {
                    let (algorithm, value) = member.split_once('=').unwrap_or((member, ""));
                    checksums.add(header, algorithm.trim(), value)?;
                }
            }
        }
        Ok(checksums)
    }

    fn add(&mut self, header: &'static str, algorithm: &str, value: &str) -> Result<(), Problem> {
        let hasher = match &*algorithm.to_ascii_lowercase() {
            "md5" => Hasher::Md5(Md5::new()),
            "sha-256" => Hasher::Sha2(Context::new(&SHA256).into()),
            "sha-512" => Hasher::Sha2(Context::new(&SHA512).into()),
            _ => return Ok(()),
        };
        if self.0.len() == MAX_CHECKSUMS {
            return Err(Problem::bad_request(format!("send at most {MAX_CHECKSUMS} checksums")));
        }

        // RFC 9530 puts the value between colons, and allows parameters after it.
        let encoded = value.split(';').next().unwrap_or_default().trim().trim_matches(':');
        let Ok(expected) = BASE64.decode(encoded) else {
            return Err(Problem::bad_request(format!("the checksum in {header} is not base64")));
        };
        self.0.push(Checksum { header, expected, hasher });
        Ok(())
    }

    /// Takes the next bytes of the body.
    pub fn update(&mut self, bytes: &[u8]) {
        for checksum in &mut self.0 {
            match &mut checksum.hasher {
                Hasher::Md5(hasher) => hasher.update(bytes),
                Hasher::Sha2(hasher) => hasher.update(bytes),
            }
        }
    }

    /// Checks every checksum, once the body has ended.
    pub fn verify(self) -> Result<(), BodyError> {
        for Checksum { header, expected, hasher } in self.0 {
            let actual = match hasher {
                Hasher::Md5(hasher) => hasher.finalize().to_vec(),
                Hasher::Sha2(hasher) => hasher.finish().as_ref().to_vec(),
            };
            if actual != expected {
                return Err(BodyError::WrongChecksum(header));
            }
        }
        Ok(())
    }
}
