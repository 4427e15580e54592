//! Reading the public keys of a JSON Web Key Set (RFC 7517).

use std::path::Path;

use anyhow::{Context, bail, ensure};
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED, ParsedPublicKey};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use jsonwebtoken::{Algorithm, DecodingKey};
use serde_json::Value;

use crate::manifest::decode_utf16;
use crate::tls::read_small_file;

/// The largest file that is read.
const MAX_FILE_BYTES: u64 = 1 << 20;

/// The most keys in a file. A token with no `kid` is tried against each of them.
const MAX_KEYS: usize = 64;

/// The sizes of RSA modulus that are accepted.
const RSA_MODULUS_BITS: std::ops::RangeInclusive<usize> = 2048..=8192;

/// The size of each coordinate of a point on P-256.
const COORDINATE_BYTES: usize = 32;

/// The keys of `--jwks`. By default there are none.
#[derive(Default)]
pub struct PublicKeys {
    keys: Vec<PublicKey>,
    /// A sentence for each key of the file that cannot be used.
    pub skipped: Vec<String>,
}

struct PublicKey {
    kid: Option<String>,
    algorithm: Algorithm,
    key: DecodingKey,
}

impl PublicKeys {
    /// Reads a file that holds a key set, a list of keys or one key. It must have a usable key.
    pub fn read(path: &Path) -> anyhow::Result<Self> {
        let bytes = read_small_file(path, MAX_FILE_BYTES)?;
        Self::parse(&decode_utf16(&bytes).unwrap_or_else(|| String::from_utf8_lossy(&bytes).into()))
    }

    pub(super) fn parse(text: &str) -> anyhow::Result<Self> {
        let text = text.trim_start_matches('\u{feff}').trim();
        ensure!(!text.starts_with("-----"), "it is PEM; convert the public key to a JSON Web Key");
        let document: Value = serde_json::from_str(text).context("it is not JSON")?;
        let entries = match document.get("keys").unwrap_or(&document) {
            Value::Array(entries) => entries.as_slice(),
            one => std::slice::from_ref(one),
        };
        ensure!(!entries.is_empty(), "it has no keys");
        ensure!(entries.len() <= MAX_KEYS, "it has over {MAX_KEYS} keys");

        let mut set = Self::default();
        for (index, entry) in entries.iter().enumerate() {
            match PublicKey::parse(entry) {
                Ok(key) => set.keys.push(key),
                Err(why) => {
                    let number = || format!("number {}", index + 1);
                    let name = entry.get("kid").map_or_else(number, Value::to_string);
                    set.skipped.push(format!("the key {name} cannot be used: {why}"));
                }
            }
        }
        ensure!(!set.keys.is_empty(), "{}", set.skipped.join("; "));
        Ok(set)
    }

    /// The keys for `algorithm` that `kid` may mean. Ids are compared only if both sides have one.
    pub(super) fn matching(
        &self,
        algorithm: Algorithm,
        kid: Option<&str>,
    ) -> impl Iterator<Item = &DecodingKey> {
        let is_match = move |key: &&PublicKey| {
            let ids = key.kid.as_deref().zip(kid);
            key.algorithm == algorithm && ids.is_none_or(|(own, wanted)| own == wanted)
        };
        self.keys.iter().filter(is_match).map(|key| &key.key)
    }
}

impl PublicKey {
    fn parse(entry: &Value) -> anyhow::Result<Self> {
        let (algorithm, key) = match entry["kty"].as_str() {
            Some("RSA") => (Algorithm::RS256, rsa_key(entry)?),
            Some("EC") => (Algorithm::ES256, ec_key(entry)?),
            Some("oct") => bail!("it is a shared secret, which goes in --signing-key"),
            _ => bail!("its `kty` is neither RSA nor EC"),
        };
        if let Some(stated) = entry["alg"].as_str() {
            let is_same = stated.parse::<Algorithm>().is_ok_and(|stated| stated == algorithm);
            ensure!(is_same, "its `alg` is {stated:?}, and not {algorithm:?}");
        }
        if let Some(purpose) = entry["use"].as_str() {
            ensure!(purpose == "sig", "its `use` is {purpose:?}, and not \"sig\"");
        }
        Ok(Self { kid: entry["kid"].as_str().map(Into::into), algorithm, key })
    }
}

fn rsa_key(entry: &Value) -> anyhow::Result<DecodingKey> {
    let modulus = number(entry, "n")?;
    let exponent = number(entry, "e")?;
    let unused_bits = modulus.first().map_or(0, |byte| byte.leading_zeros() as usize);
    let bits = modulus.len() * 8 - unused_bits;
    ensure!(RSA_MODULUS_BITS.contains(&bits), "it has {bits} bits, not 2048 to 8192");
    Ok(DecodingKey::from_rsa_raw_components(&modulus, &exponent))
}

fn ec_key(entry: &Value) -> anyhow::Result<DecodingKey> {
    ensure!(entry["crv"] == "P-256", "its `crv` is not P-256");

    // The uncompressed form of a point is the byte 4, and then both coordinates at full length.
    let mut point = vec![4];
    for name in ["x", "y"] {
        let coordinate = number(entry, name)?;
        let padding = COORDINATE_BYTES.saturating_sub(coordinate.len());
        point.extend(std::iter::repeat_n(0, padding));
        point.extend(coordinate);
    }
    let is_on_curve = ParsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, &point).is_ok();
    ensure!(is_on_curve, "its `x` and `y` are not a point on P-256");
    Ok(DecodingKey::from_ec_der(&point))
}

/// The big-endian number in the field `name`, without leading zeros. Some tools add those, or write
/// plain base64 with padding in place of base64url.
fn number(entry: &Value, name: &str) -> anyhow::Result<Vec<u8>> {
    let text = entry[name].as_str().with_context(|| format!("it has no `{name}`"))?;
    let text = text.trim().trim_end_matches('=').replace('+', "-").replace('/', "_");
    let bytes = BASE64.decode(text).ok().with_context(|| format!("its `{name}` is not base64"))?;
    let number: Vec<u8> = bytes.into_iter().skip_while(|&byte| byte == 0).collect();
    ensure!(!number.is_empty(), "its `{name}` is empty");
    Ok(number)
}
