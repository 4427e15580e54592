//! Tokens as applications sign them, and tokens that must be refused.

use aws_lc_rs::hmac;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair, KeyPair};
use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD as BASE64;
use serde_json::{Value, json};

use super::{Link, LinkError, LinkKeys, PublicKeys, SigningKey, unix_time};
use crate::catalog::{Library, Roster, TitleSettings};
use crate::ecbc::{Layout, LayoutKind, Params};

const SECRET: &str = "0123456789abcdef0123456789abcdef";

fn library() -> Library {
    let params = Params::new(1, 1, 0).unwrap();
    let layout = Layout::new(LayoutKind::Consecutive, params, None).unwrap();
    Library::new(Roster { layout, seats: Vec::new(), next_id: 0, former: None })
}

fn token(header: Value, claims: Value, sign: impl Fn(&[u8]) -> Vec<u8>) -> String {
    let message = [header, claims].map(|part| BASE64.encode(part.to_string())).join(".");
    format!("{message}.{}", BASE64.encode(sign(message.as_bytes())))
}

fn hs256(secret: &[u8]) -> impl Fn(&[u8]) -> Vec<u8> {
    let key = hmac::Key::new(hmac::HMAC_SHA256, secret);
    move |message| hmac::sign(&key, message).as_ref().to_vec()
}

fn claims() -> Value {
    json!({"sub": "film", "exp": unix_time() + 60.5})
}

fn ec_key(kid: &str) -> (EcdsaKeyPair, Value) {
    let pair = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_FIXED_SIGNING).unwrap();
    let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
    let (x, y) = (BASE64.encode(x), BASE64.encode(y));
    (pair, json!({"kty": "EC", "crv": "P-256", "kid": kid, "x": x, "y": y}))
}

#[test]
fn only_a_complete_token_with_the_right_signature_is_accepted() {
    let keys = LinkKeys::new(SECRET.parse().ok(), PublicKeys::default());
    let refusal = |jwt: &str| keys.verify(jwt, &library()).err();
    let header = || json!({"alg": "HS256", "typ": "JWT"});
    let signed = |claims| token(header(), claims, hs256(SECRET.as_bytes()));
    let now = unix_time();

    let usual = json!({"sub": "film", "exp": now + 9., "iat": now, "aud": ["a", "stripecast"], "iss": "app"});
    assert_eq!(refusal(&signed(usual)), None);
    assert_eq!(refusal(&signed(json!({"sub": "film", "exp": now + 99., "nbf": now + 9.}))), None);

    let critical = json!({"alg": "HS256", "crit": ["b64"]});
    for (jwt, error) in [
        (token(json!({"alg": "none"}), claims(), |_| Vec::new()), LinkError::UnknownKey),
        (token(header(), claims(), |_| Vec::new()), LinkError::BadSignature),
        (token(header(), claims(), hs256(b"another")), LinkError::BadSignature),
        (token(critical, claims(), hs256(SECRET.as_bytes())), LinkError::CriticalExtension),
        (signed(json!({"sub": "film"})), LinkError::BadClaims),
        (signed(json!({"sub": "film", "exp": "never"})), LinkError::BadClaims),
        (signed(json!({"sub": "film", "exp": now * 1e3})), LinkError::BadClaims),
        (signed(json!({"sub": "film", "exp": now + 9., "iat": now * 1e3})), LinkError::NotYetValid),
        (signed(json!({"exp": now + 9.})), LinkError::BadClaims),
        (signed(json!({"sub": "film", "exp": now - 1.})), LinkError::Expired),
        (
            signed(json!({"sub": "film", "exp": now + 999., "nbf": now + 99.})),
            LinkError::NotYetValid,
        ),
        (
            signed(json!({"sub": "film", "exp": now + 9., "x": "x".repeat(4096)})),
            LinkError::TooLong,
        ),
        ("a.b".into(), LinkError::Malformed),
    ] {
        assert_eq!(refusal(&jwt), Some(error), "{jwt}");
    }
}

#[test]
fn a_public_key_verifies_only_its_own_algorithm_and_id() {
    let (pair, jwk) = ec_key("one");
    let file = json!({"keys": [ec_key("two").1, jwk]}).to_string();
    let keys = LinkKeys::new(SECRET.parse().ok(), PublicKeys::parse(&file).unwrap());
    let refusal = |jwt: String| keys.verify(&jwt, &library()).err();
    let random = aws_lc_rs::rand::SystemRandom::new();
    let es256 = |message: &[u8]| pair.sign(&random, message).unwrap().as_ref().to_vec();

    for (header, expected) in [
        (json!({"alg": "ES256", "kid": "one"}), None),
        (json!({"alg": "ES256"}), None),
        (json!({"alg": "ES256", "kid": "two"}), Some(LinkError::BadSignature)),
        (json!({"alg": "ES256", "kid": "three"}), Some(LinkError::UnknownKey)),
        (json!({"alg": "RS256", "kid": "one"}), Some(LinkError::UnknownKey)),
    ] {
        assert_eq!(refusal(token(header, claims(), es256)), expected);
    }
    for secret in [pair.public_key().as_ref(), file.as_bytes()] {
        let jwt = token(json!({"alg": "HS256", "kid": "one"}), claims(), hs256(secret));
        assert_eq!(refusal(jwt), Some(LinkError::BadSignature));
    }
}

#[test]
fn a_token_for_another_audience_is_refused() {
    let keys = LinkKeys::new(Some("secret".parse().unwrap()), PublicKeys::default());
    let verify = |audience: Value| {
        let mut claims = claims();
        claims["aud"] = audience;
        keys.verify(&token(json!({"alg": "HS256"}), claims, hs256(b"secret")), &library()).err()
    };
    assert_eq!(verify(json!("stripecast")), None);
    for other in [json!("billing"), json!(["billing"]), json!([]), json!(7)] {
        assert_eq!(verify(other), Some(LinkError::OtherAudience));
    }
}

#[test]
fn rotation_voids_every_link_that_may_be_older() {
    let settings = TitleSettings {
        link_generation: 2,
        links_voided_at: 100,
        private: true,
        ..TitleSettings::default()
    };
    let is_valid = |claim: &str, value: u32| {
        let link: Link =
            serde_json::from_value(json!({"sub": "film", "exp": 200, claim: value})).unwrap();
        link.check(&settings, 150.0).is_ok()
    };
    assert!(!is_valid("sc_gen", 1) && is_valid("sc_gen", 2));
    assert!(!is_valid("iat", 99) && is_valid("iat", 100));
    assert!(!is_valid("other", 0));
}

#[test]
fn a_key_file_is_read_as_people_save_it_and_its_unusable_keys_are_named() {
    let good = ec_key("good").1;
    for text in [format!("\u{feff}{good:#}\r\n"), json!([good]).to_string()] {
        assert!(PublicKeys::parse(&text).unwrap().skipped.is_empty());
    }

    let small = json!({"kty": "RSA", "kid": "small", "n": BASE64.encode([127; 256]), "e": "AQAB"});
    let set = json!({"keys": [small, good, {"kty": "oct", "k": "c2VjcmV0"}]});
    let skipped = PublicKeys::parse(&set.to_string()).unwrap().skipped;
    assert!(skipped[0].contains("\"small\"") && skipped[0].contains("2047 bits"), "{skipped:?}");
    assert!(skipped[1].contains("number 3"), "{skipped:?}");

    let error = PublicKeys::parse(&small.to_string()).err().unwrap();
    assert!(error.to_string().contains("\"small\""), "{error}");
}

#[test]
fn a_short_secret_works_with_a_warning_and_a_pem_key_is_no_secret() {
    let short: SigningKey = "secret\r\n".parse().unwrap();
    assert!(short.weakness().unwrap().contains("6 bytes"));
    let jwt = token(json!({"alg": "HS256"}), claims(), hs256(b"secret"));
    assert!(LinkKeys::new(Some(short), PublicKeys::default()).verify(&jwt, &library()).is_ok());

    assert_eq!(SECRET.parse::<SigningKey>().unwrap().weakness(), None);
    for text in [" ", "-----BEGIN PUBLIC KEY-----"] {
        assert!(text.parse::<SigningKey>().is_err(), "{text}");
    }
}
