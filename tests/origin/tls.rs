//! HTTPS on origins and nodes, with certificates from files.

use std::fs;
use std::process::{Command, Stdio};

use reqwest::Version;
use serde_json::Value;
use tempfile::TempDir;

use crate::common::clip::Clip;
use crate::common::tls::{self, Certificate};
use crate::common::{
    DEMO, Origin, Server, TOKEN, client, client_builder, eventually, packets, problem, program,
    text, tree,
};

async fn certificate_shown_by(origin: &Origin) -> Vec<u8> {
    tls::shown(&tls::connect(origin.address(), "h2", tls::authority()).await.unwrap()).to_vec()
}

/// What `serve` says when it does not start with these flags.
fn refusal_of(flags: &[&str]) -> String {
    let data = TempDir::new().unwrap();
    let mut command = program();
    command.args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(data.path()).args(flags);
    let output = command.output().unwrap();
    assert!(!output.status.success());
    text(&output.stderr)
}

#[tokio::test]
async fn both_protocols_give_the_same_bytes() {
    let clip = Clip::new(6, 700_000);
    let origin = Origin::start_with_tls(&[&clip.path]);
    let http1 = client_builder().http1_only().build().unwrap();

    for (client, version) in [(client(), Version::HTTP_2), (http1, Version::HTTP_11)] {
        // The second round comes from the cache.
        for _ in 0..2 {
            let response = client.get(origin.url("/media/clip/3.ts")).send().await.unwrap();
            assert_eq!(response.version(), version);
            assert!(response.bytes().await.unwrap() == clip.segments[3]);
        }
        let range = client.get(origin.url("/media/clip/3.ts")).header("range", "bytes=5-9");
        assert_eq!(range.send().await.unwrap().bytes().await.unwrap(), clip.segments[3][5..10]);

        let head = client.head(origin.url("/media/clip/3.ts")).send().await.unwrap();
        assert_eq!(head.headers()["content-length"], "700000");
        let head = client.head(origin.url("/api/titles/clip/files")).send().await.unwrap();
        assert_eq!(head.headers().get("content-length"), None);
        problem(client.get(origin.url("/media/clip/9.ts")).send().await.unwrap(), 404).await;
    }
}

#[tokio::test]
async fn plain_http_is_told_to_use_https() {
    let origin = Origin::start_with_tls(&[]);
    let response = client().get(format!("http://{}/healthz", origin.address())).send().await;
    let detail = problem(response.unwrap(), 400).await["detail"].to_string();
    assert!(detail.contains("https://"), "{detail}");
}

#[test]
fn commands_work_over_https_and_say_when_they_lack_the_authority() {
    let (clip, out) = (Clip::new(4, 100_000), TempDir::new().unwrap());
    let origin = Origin::start_with_tls(&[]);
    origin.run(&["add", &clip.path]);
    origin.run(&["export", "clip", out.path().to_str().unwrap()]);
    assert_eq!(tree(out.path()), tree(&clip.path));
    for command in ["ls", "status", "repair"] {
        origin.run(&[command]);
    }
    assert!(origin.run(&["key", "show"])["url"].as_str().unwrap().starts_with("https://"));
    origin.run(&["rm", "clip"]);

    let untrusting = program().args(["ls", "--origin", &origin.server.url]).output().unwrap();
    assert!(text(&untrusting.stderr).contains("--ca-cert"), "{untrusting:?}");
}

#[tokio::test]
async fn nodes_speak_tls() {
    let (clip, certificate) = (Clip::new(6, 300_000), Certificate::new());
    let folders = [(); 3].map(|()| TempDir::new().unwrap());
    let mut nodes = folders.each_ref().map(|it| Server::node_with(it.path(), &certificate.flags()));
    let mut args = vec![&*clip.path, "-k", "2", "-r", "1", "--cache", "0"];
    for node in &nodes {
        assert!(node.url.starts_with("https://"));
        args.extend(["--backend", &node.url]);
    }
    let origin = Origin::start_with_tls(&args);

    nodes[0].kill();
    for (index, segment) in clip.segments.iter().enumerate() {
        assert!(origin.bytes(&format!("/media/clip/{index}.ts")).await == *segment);
    }
}

#[test]
fn a_certificate_that_cannot_work_stops_the_start_with_its_cause() {
    let (certificate, other) = (Certificate::new(), Certificate::new());
    let with = |chain: &str, key: &str| refusal_of(&["--tls-cert", chain, "--tls-key", key]);
    let assert_says = |said: String, cause: &str| assert!(said.contains(cause), "{said}");

    assert_says(with(&certificate.chain, &other.key), "the key does not match");
    assert_says(with(&certificate.key, &certificate.chain), "a private key, and no certificate");
    assert_says(with(&certificate.chain, &certificate.chain), "no private key");
    assert_says(with("missing.pem", &certificate.key), "--tls-cert missing.pem");
    assert_says(refusal_of(&["--tls-cert", &certificate.chain]), "--tls-key");

    let whole = fs::read(&other.chain).unwrap();
    fs::write(&other.chain, &whole[..200]).unwrap();
    assert_says(with(&other.chain, &other.key), "cut short");

    certificate.expire();
    assert_says(refusal_of(&certificate.flags()), "expired on Wed, 01 Jan 2020");
}

#[tokio::test]
async fn a_bad_replacement_leaves_the_old_certificate_in_use() {
    let origin = Origin::start_with_tls(&[]);
    let certificate = origin.certificate.as_ref().unwrap();
    let old = certificate_shown_by(&origin).await;

    certificate.expire();
    eventually("the cause is logged", async || origin.server.log().contains("expired on")).await;
    assert_eq!(certificate_shown_by(&origin).await, old);

    let new = certificate.renew();
    eventually("the new one is used", async || certificate_shown_by(&origin).await == *new).await;
}

#[tokio::test]
async fn a_certificate_replaced_under_load_costs_no_request() {
    let origin = Origin::start_with_tls(&[DEMO]);
    let flags = ["load", "--json", "--viewers", "10", "--duration", "4", "--ramp", "4"];
    let runs = [&[][..], &["--http2"]].map(|protocol| {
        origin.command(&flags).args(protocol).stdout(Stdio::piped()).spawn().unwrap()
    });

    for _ in 0..2 {
        let new = origin.certificate.as_ref().unwrap().renew();
        eventually("it is used", async || certificate_shown_by(&origin).await == *new).await;
    }
    for run in runs {
        let report: Value =
            serde_json::from_slice(&run.wait_with_output().unwrap().stdout).unwrap();
        assert_eq!(report["errors"], 0, "{report}");
        assert!(report["requests"].as_u64().unwrap() > 20, "{report}");
    }
}

#[test]
fn a_load_test_over_http2_asks_for_https() {
    let output = Origin::start(&[DEMO]).try_run(&["load", "--http2", "--duration", "1"]);
    assert!(text(&output.stderr).contains("--http2 needs an https:// address"), "{output:?}");
}

#[tokio::test]
#[ignore = "needs ffmpeg"]
async fn ffmpeg_pushes_and_plays_over_https() {
    let origin = Origin::start_with_tls(&[]);
    let source = format!("{DEMO}/master.m3u8");
    for (title, is_persistent) in [("closing", "0"), ("persistent", "1")] {
        let key = origin.run(&["key", title])["key"].as_str().unwrap().to_owned();
        let folder = TempDir::new().unwrap();
        let local = format!("{}/live.m3u8", folder.path().display());
        for output in [&origin.url(&format!("/ingest/{key}/{title}/live.m3u8")), &local] {
            let status = Command::new("ffmpeg")
                .args(["-nostdin", "-v", "error", "-i", &source, "-t", "12", "-c", "copy"])
                .args(["-f", "hls", "-hls_list_size", "0", "-method", "PUT"])
                .args(["-http_persistent", is_persistent, output])
                .status();
            assert!(status.unwrap().success());
        }

        let path = format!("/media/{title}/live.m3u8");
        eventually("the stream has ended", async || {
            let response = client().get(origin.url(&path)).bearer_auth(TOKEN).send().await;
            response.unwrap().text().await.unwrap().contains("#EXT-X-ENDLIST")
        })
        .await;
        assert_eq!(packets(&origin.url(&path)), packets(&local), "{title}");
    }
}
