//! Links that the origin signs, and links that applications sign.

use std::process::Command;
use std::time::{SystemTime, UNIX_EPOCH};

use reqwest::Method;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::common::clip::{Clip, playlist};
use crate::common::{DEMO, Origin, PLAIN, header, packets, problem, program, text};

const SECRET: &str = "a secret that only signs these tests' links";

/// A program for Node.js. It prints a key set, and the tokens that an application could make with
/// those keys and with the secret in its argument.
const APPLICATION: &str = r#"
const crypto = require("node:crypto");
const rsa = crypto.generateKeyPairSync("rsa", { modulusLength: 2048 });
const ec = crypto.generateKeyPairSync("ec", { namedCurve: "P-256" });
const jwk = (pair, kid) => ({ ...pair.publicKey.export({ format: "jwk" }), kid });
const pem = rsa.publicKey.export({ format: "pem", type: "spki" });

const hmac = (secret) => (text) => crypto.createHmac("sha256", secret).update(text).digest();
const sign = (pair) => (text) =>
  crypto.sign("sha256", Buffer.from(text), { key: pair.privateKey, dsaEncoding: "ieee-p1363" });
const encode = (part) => Buffer.from(JSON.stringify(part)).toString("base64url");
const exp = Math.floor(Date.now() / 1000) + 600;
function token(header, signer, claims = { sub: "clip", exp }) {
  const text = `${encode(header)}.${encode(claims)}`;
  return `${text}.${signer(text).toString("base64url")}`;
}

const shared = hmac(process.argv[1]);
console.log(JSON.stringify({
  jwks: { keys: [jwk(rsa, "rsa"), jwk(ec, "ec")] },
  good: {
    HS256: token({ alg: "HS256" }, shared),
    RS256: token({ alg: "RS256", kid: "rsa" }, sign(rsa)),
    ES256: token({ alg: "ES256", kid: "ec" }, sign(ec)),
  },
  bad: {
    "no algorithm": token({ alg: "none" }, () => Buffer.alloc(0)),
    "no end": token({ alg: "HS256" }, shared, { sub: "clip" }),
    "a later start": token({ alg: "HS256" }, shared, { sub: "clip", exp, nbf: exp - 60 }),
    "a public key as the secret": token({ alg: "HS256", kid: "rsa" }, hmac(pem)),
    "another key's id": token({ alg: "RS256", kid: "ec" }, sign(rsa)),
  },
}));
"#;

fn now() -> u64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs()
}

/// The path of the clip's first segment under the token of `link`, which is what `sign` returned.
fn segment_path(link: &Value) -> String {
    format!("/s/{}/media/clip/0.ts", link["token"].as_str().unwrap())
}

#[tokio::test]
async fn no_reply_is_fresh_past_its_links_end() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&["--max-age", "86400"]);
    origin.run(&["add", &clip.path, "--private"]);
    let link = origin.run(&["sign", "clip", "--expires", "10m"]);
    let token = link["token"].as_str().unwrap();
    assert_eq!(link["url"], origin.url(&format!("/s/{token}/media/clip/index.m3u8")));
    let expires = link["expires"].as_u64().unwrap();

    for route in ["media/clip/index.m3u8", "media/clip/0.ts", "window/clip/index?segments=0"] {
        let path = format!("/s/{token}/{route}");
        let seconds_left = expires - now();
        let whole = origin.get(&path).await;
        let request = origin.request(Method::GET, &path);
        let unchanged = request.header("if-none-match", header(&whole, "etag")).send().await;

        for (response, status) in [(whole, 200), (unchanged.unwrap(), 304)] {
            assert_eq!(response.status(), status);
            assert_eq!(header(&response, "access-control-allow-origin"), "*");
            let max_age = header(&response, "cache-control").strip_prefix("max-age=").unwrap();
            assert!((1..=seconds_left).contains(&max_age.parse().unwrap()), "{route}: {max_age}");
        }
    }
}

#[tokio::test]
async fn rotation_voids_the_earlier_links_of_one_title() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&[&clip.path, DEMO]);
    let old = origin.run(&["sign", "clip"]);
    let other = origin.run(&["sign", "demo"]);
    assert!(other["warnings"][0].as_str().unwrap().contains("not private"));
    origin.bytes(&segment_path(&old)).await;

    let new = origin.run(&["sign", "clip", "--rotate"]);
    let refusal = problem(origin.get(&segment_path(&old)).await, 403).await;
    assert!(refusal["detail"].as_str().unwrap().contains("voided"));
    origin.bytes(&segment_path(&new)).await;
    origin.bytes(other["url"].as_str().unwrap().strip_prefix(&origin.server.url).unwrap()).await;
}

#[tokio::test]
async fn the_api_takes_a_links_length_in_the_query_or_the_body() {
    let origin = Origin::start(&["--public-url", "https://tv.example/video"]);
    for (query, body, seconds) in
        [("", "", 3600), ("?expires=2m", "", 120), ("", r#"{"expires": 90}"#, 90)]
    {
        let before = now();
        let path = format!("/api/titles/a/sign{query}");
        let link: Value = origin.change(Method::POST, &path, body).await.json().await.unwrap();
        let signed_at = link["expires"].as_u64().unwrap() - seconds;
        assert!((before..=now() + 1).contains(&signed_at), "{link}");
        assert!(link["url"].as_str().unwrap().starts_with("https://tv.example/video/s/"));
    }
    for body in [r#"{"expires": "soon"}"#, r#"{"expires": -1}"#, r#"{"expiry": "1h"}"#] {
        problem(origin.change(Method::POST, "/api/titles/a/sign", body).await, 400).await;
    }
}

#[test]
fn sign_says_why_a_manifest_with_absolute_urls_will_not_play() {
    let origin = Origin::start(PLAIN);
    let clip = Clip::new(2, 100);
    for (url, is_own_file) in [
        ("1.ts", false),
        ("https://ads.example/break.ts", false),
        ("/media/clip/1.ts", true),
        ("https://cdn.example/clip/1.ts", true),
    ] {
        clip.write("index.m3u8", playlist(0..2, true).replace("1.ts", url));
        origin.run(&["add", &clip.path, "--private"]);
        let warning = text(&origin.try_run(&["sign", "clip"]).stderr);
        assert_eq!(warning.contains("will not play"), is_own_file, "{url}: {warning}");
        assert_eq!(warning.contains(url), is_own_file, "{url}: {warning}");
    }

    clip.write("index.m3u8", playlist(0..2, true));
    let mpd = r#"<MPD mediaPresentationDuration="PT2S"><Location>/media/clip/a.mpd</Location>
        <Period><AdaptationSet><Representation id="v"><SegmentList duration="2">
        <SegmentURL media="0.ts"/></SegmentList></Representation></AdaptationSet></Period></MPD>"#;
    clip.write("a.mpd", mpd);
    origin.run(&["add", &clip.path]);
    assert!(text(&origin.try_run(&["sign", "clip"]).stderr).contains("/media/clip/a.mpd"));
}

#[tokio::test]
async fn a_folder_that_cannot_be_read_leaves_its_title_open() {
    let clip = Clip::new(2, 100);
    let origin = Origin::start(&[&clip.path]);
    clip.write("index.m3u8", playlist(0..3, true));
    assert!(!origin.try_run(&["add", &clip.path, "--private"]).status.success());
    assert_eq!(origin.bytes("/media/clip/0.ts").await, clip.segments[0]);
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn ffmpeg_plays_hls_and_dash_links_with_two_backends_down() {
    let origin = Origin::start(PLAIN);
    origin.run(&["add", DEMO, "--private"]);
    origin.take_down(&[0, 3]).await;
    let link = origin.run(&["sign", "demo"]);
    for (index, manifest) in ["master.m3u8", "manifest.mpd"].iter().enumerate() {
        let url = link["urls"][index].as_str().unwrap();
        assert!(packets(url) == packets(&format!("{DEMO}/{manifest}")), "{manifest}");
    }
}

#[tokio::test]
#[ignore = "needs Node.js"]
async fn an_applications_tokens_open_a_title_and_forged_ones_do_not() {
    let output = Command::new("node").args(["-e", APPLICATION, SECRET]).output();
    let output = output.expect("Node.js is installed");
    assert!(output.status.success(), "{}", text(&output.stderr));
    let made: Value = serde_json::from_slice(&output.stdout).unwrap();

    // Windows PowerShell saves a program's output as UTF-16.
    let jwks = NamedTempFile::new().unwrap();
    let saved = format!("\u{feff}{:#}\r\n", made["jwks"]);
    std::fs::write(&jwks, Vec::from_iter(saved.encode_utf16().flat_map(u16::to_le_bytes))).unwrap();

    let clip = Clip::new(2, 100);
    let jwks_path = jwks.path().to_str().unwrap();
    let origin =
        Origin::start(&[&clip.path, "--private", "--signing-key", SECRET, "--jwks", jwks_path]);
    for (kind, status) in [("good", 200), ("bad", 403)] {
        for (case, token) in made[kind].as_object().unwrap() {
            let response = origin.get(&segment_path(&json!({"token": token}))).await;
            assert_eq!(response.status(), status, "{case}");
        }
    }
}

#[tokio::test]
async fn origins_with_the_same_secret_take_each_others_links() {
    let clip = Clip::new(2, 100);
    let signer = Origin::start(&["--signing-key", SECRET]);
    let path = segment_path(&signer.run(&["sign", "clip"]));

    let mut origin = Origin::start(&[&clip.path, "--private", "--signing-key", SECRET]);
    assert_eq!(origin.bytes(&path).await, clip.segments[0]);
    assert!(!origin.server.log().contains(SECRET));

    origin.restart(&["--private", "--signing-key", "short"]);
    problem(origin.get(&path).await, 403).await;
    assert!(origin.server.log().contains("only 5 bytes"));
}

#[test]
fn a_key_file_with_no_usable_key_stops_the_start() {
    let data = tempfile::tempdir().unwrap();
    let jwks = NamedTempFile::new().unwrap();
    for (content, cause) in [
        ("-----BEGIN PUBLIC KEY-----", "it is PEM"),
        (r#"{"keys": []}"#, "no keys"),
        (r#"{"keys": [{"kty": "oct", "k": "c2VjcmV0"}]}"#, "goes in --signing-key"),
    ] {
        std::fs::write(&jwks, content).unwrap();
        let mut command = program();
        command.args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(data.path());
        let output = command.arg("--jwks").arg(jwks.path()).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(text(&output.stderr).contains(cause), "{}", text(&output.stderr));
    }
}
