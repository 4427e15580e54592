//! Signing tokens, and verifying their signatures.
//!
//! Each key has one algorithm, and a token's `alg` only selects among the keys (RFC 8725, section
//! 3.1). So `none` selects no key, and a public key is never used as an HMAC secret.

use std::str::FromStr;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header};
use quick_cache::Weighter;
use quick_cache::sync::Cache;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::json;

use super::error::{LinkError, MAX_JWT_BYTES};
use super::jwks::PublicKeys;
use super::link::{Link, unix_time};
use crate::catalog::{Library, TitleName};

/// The shortest good secret for HS256 (RFC 7518, section 3.2). Anyone who has a link can test guesses.
const MIN_SECRET_BYTES: usize = 32;

/// The memory for tokens whose signatures have been verified.
const VERIFIED_CACHE_BYTES: u64 = 16 << 20;

/// About how much memory a verified token takes besides its own text.
const VERIFIED_OVERHEAD_BYTES: u64 = 200;

/// How many tokens of the usual length fit in that memory.
const VERIFIED_CACHE_ITEMS: usize = 40_000;

/// The operator's secret for HS256. It has no `Debug`, so that it cannot be logged by accident.
pub struct SigningKey(String);

/// The keys that sign and verify links.
pub struct LinkKeys {
    /// If there is one, it takes the place of the store's generated key.
    secret: Option<SigningKey>,
    public_keys: PublicKeys,
    /// The claims of tokens whose signatures are good. No key changes while an origin runs, so a
    /// signature stays good. The claims are checked anew for each request.
    verified: Cache<Box<str>, Arc<Link>, ByLength>,
}

/// The fields of a token's header that matter here.
#[derive(Deserialize)]
struct TokenHeader {
    alg: String,
    kid: Option<String>,
    crit: Option<IgnoredAny>,
}

#[derive(Clone)]
struct ByLength;

impl Weighter<Box<str>, Arc<Link>> for ByLength {
    fn weight(&self, jwt: &Box<str>, _: &Arc<Link>) -> u64 {
        jwt.len() as u64 + VERIFIED_OVERHEAD_BYTES
    }
}

impl FromStr for SigningKey {
    type Err = String;

    /// Ignores the white space and byte-order mark that a file may put around the secret.
    fn from_str(text: &str) -> Result<Self, String> {
        let secret = text.trim_start_matches('\u{feff}').trim();
        if secret.is_empty() {
            return Err("it is empty; `openssl rand -hex 32` makes one".into());
        }
        if secret.starts_with("-----BEGIN") {
            return Err("it takes a shared secret, not a PEM key; public keys go in --jwks".into());
        }
        Ok(Self(secret.into()))
    }
}

impl SigningKey {
    /// A warning, if the secret is short enough to be guessed.
    pub fn weakness(&self) -> Option<String> {
        let bytes = self.0.len();
        (bytes < MIN_SECRET_BYTES).then(|| {
            format!(
                "--signing-key has only {bytes} bytes, so anyone with a link may be able to guess \
                 it; give it at least {MIN_SECRET_BYTES}, as from `openssl rand -hex 32`"
            )
        })
    }
}

impl LinkKeys {
    pub fn new(secret: Option<SigningKey>, public_keys: PublicKeys) -> Self {
        let verified = Cache::with_weighter(VERIFIED_CACHE_ITEMS, VERIFIED_CACHE_BYTES, ByLength);
        Self { secret, public_keys, verified }
    }

    /// Whether links are signed with the store's generated key.
    pub fn uses_store_key(&self) -> bool {
        self.secret.is_none()
    }

    /// A token for `title` that ends at `expires`, in seconds since 1970. `None` if there is no key.
    pub fn sign(&self, title: &TitleName, expires: u64, library: &Library) -> Option<String> {
        let key = EncodingKey::from_secret(self.secret(library)?).ok()?;
        let generation = library.settings_of(title.as_str()).link_generation;
        let claims = json!({"sub": title, "exp": expires, "sc_gen": generation});
        jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &key).ok()
    }

    /// The claims of `jwt`, if it is valid now.
    pub fn verify(&self, jwt: &str, library: &Library) -> Result<Arc<Link>, LinkError> {
        if jwt.len() > MAX_JWT_BYTES {
            return Err(LinkError::TooLong);
        }
        let link = match self.verified.get(jwt) {
            Some(link) => link,
            None => {
                let link = Arc::new(self.verify_signature(jwt, library)?);
                self.verified.insert(jwt.into(), link.clone());
                link
            }
        };
        link.check(&library.settings_of(link.title.as_str()), unix_time())?;
        Ok(link)
    }

    fn verify_signature(&self, jwt: &str, library: &Library) -> Result<Link, LinkError> {
        let (message, signature) = jwt.rsplit_once('.').ok_or(LinkError::Malformed)?;
        let (header, claims) = message.split_once('.').ok_or(LinkError::Malformed)?;
        let header: TokenHeader = decode_json(header).ok_or(LinkError::Malformed)?;
        if header.crit.is_some() {
            return Err(LinkError::CriticalExtension);
        }

        let algorithm: Algorithm = header.alg.parse().or(Err(LinkError::UnknownKey))?;
        let keys = self.keys_for(algorithm, header.kid.as_deref(), library);
        if keys.is_empty() {
            return Err(LinkError::UnknownKey);
        }
        let has_signed = |key| {
            jsonwebtoken::crypto::verify(signature, message.as_bytes(), key, algorithm)
                .unwrap_or(false)
        };
        if !keys.iter().any(has_signed) {
            return Err(LinkError::BadSignature);
        }
        decode_json(claims).ok_or(LinkError::BadClaims)
    }

    /// The keys that have this algorithm, and that the key id `kid` may mean.
    fn keys_for(
        &self,
        algorithm: Algorithm,
        kid: Option<&str>,
        library: &Library,
    ) -> Vec<DecodingKey> {
        if algorithm != Algorithm::HS256 {
            return self.public_keys.matching(algorithm, kid).cloned().collect();
        }
        let key = self.secret(library).and_then(|secret| DecodingKey::from_secret(secret).ok());
        Vec::from_iter(key)
    }

    fn secret<'a>(&'a self, library: &'a Library) -> Option<&'a [u8]> {
        let given = self.secret.as_ref().map(|key| &key.0);
        Some(given.or(library.signing_key.as_ref())?.as_bytes())
    }
}

fn decode_json<T: DeserializeOwned>(part: &str) -> Option<T> {
    serde_json::from_slice(&BASE64.decode(part).ok()?).ok()
}
