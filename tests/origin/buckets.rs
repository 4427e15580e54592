//! Buckets as they are met in practice: throttled, at several sites, and behind a proxy.

use std::collections::HashSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use tempfile::{NamedTempFile, TempDir};

use crate::common::clip::Clip;
use crate::common::s3::{BUCKET, S3Server};
use crate::common::*;

/// Given a request's first line, the status and code of the error to answer with, if any.
type Refusal = dyn Fn(&str) -> Option<(u16, &'static str)> + Send + Sync;

/// Starts an HTTP proxy that sends every request to `server` unless it refuses it, and returns its
/// URL. It can also stand in for the server's endpoint.
fn gateway(server: &S3Server, refusal: Arc<Refusal>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let upstream = server.endpoint.replace("http://", "");
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let upstream = upstream.clone();
            let refusal = refusal.clone();
            std::thread::spawn(move || relay(client, &upstream, &*refusal));
        }
    });
    url
}

/// Answers one request, and closes the connection.
fn relay(mut client: TcpStream, upstream: &str, refusal: &Refusal) -> std::io::Result<()> {
    let mut reader = BufReader::new(client.try_clone()?);
    let mut head = String::new();
    let mut body = Vec::new();
    for line in reader.by_ref().lines() {
        let line = line?;
        if line.is_empty() {
            break;
        }
        if let Some(len) = line.strip_prefix("content-length: ") {
            body = vec![0; len.parse().unwrap()];
        }
        head += &format!("{line}\r\n");
    }
    reader.read_exact(&mut body)?;

    if let Some((status, code)) = refusal(head.lines().next().unwrap_or_default()) {
        let error = format!("<Error><Code>{code}</Code></Error>");
        return write!(client, "HTTP/1.1 {status} No\r\nconnection: close\r\n\r\n{error}");
    }
    let mut server = TcpStream::connect(upstream)?;
    server.write_all(format!("{head}connection: close\r\n\r\n").as_bytes())?;
    server.write_all(&body)?;
    std::io::copy(&mut server, &mut client).map(drop)
}

/// A config file with the same bucket name and prefix at each of `endpoints`.
fn config(shape: &str, endpoints: &[&str]) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    writeln!(file, "cache = 0\n{shape}").unwrap();
    for endpoint in endpoints {
        writeln!(file, "[[backend]]\nurl = 's3://{BUCKET}/films'\nendpoint = '{endpoint} '")
            .unwrap();
    }
    file
}

/// The program, with keys as a file from Windows gives them, and no proxy.
fn program_with_keys() -> std::process::Command {
    let mut command = program();
    command
        .envs([("AWS_ACCESS_KEY_ID", "\u{feff}key\r"), ("AWS_SECRET_ACCESS_KEY", "key-secret\r")]);
    for name in ["http_proxy", "all_proxy", "no_proxy"] {
        command.env_remove(name).env_remove(name.to_uppercase());
    }
    command
}

fn start(command: std::process::Command, config: &NamedTempFile) -> Origin {
    let args = ["--config", config.path().to_str().unwrap()];
    Origin::start_as(command, Arc::new(TempDir::new().unwrap()), "127.0.0.1:0", &args)
}

#[tokio::test]
async fn a_bucket_that_fails_each_first_try_is_written_and_read() {
    let server = S3Server::start("key");
    let seen = Mutex::new(HashSet::new());
    let errors = [(503, "SlowDown"), (500, "InternalError"), (400, "RequestTimeout"), (429, "")];
    let refusal = move |request: &str| {
        let mut seen = seen.lock().unwrap();
        seen.insert(request.to_owned()).then(|| errors[seen.len() % errors.len()])
    };
    let endpoint = gateway(&server, Arc::new(refusal));
    let origin = start(program_with_keys(), &config("k = 1\nr = 0", &[&endpoint]));

    let clip = Clip::new(4, 100_000);
    origin.run(&["add", &clip.path]);
    for (index, segment) in clip.segments.iter().enumerate() {
        assert!(origin.bytes(&format!("/media/clip/{index}.ts")).await == *segment);
    }
}

#[tokio::test]
async fn one_name_at_several_sites_is_several_backends() {
    let servers = [(); 4].map(|()| S3Server::start("key"));
    let [a, b, c, d] = servers.each_ref().map(|server| server.endpoint.as_str());
    let address = |endpoint| format!("s3://{BUCKET}/films?endpoint={endpoint}");
    let clip = Clip::new(3, 1000);

    let origin = start(program_with_keys(), &config("k = 2\nr = 1", &[a, b, c]));
    origin.run(&["add", &clip.path]);
    origin.run(&["reshape", "--add", &address(d)]);
    drop(origin);

    let origin = start(program_with_keys(), &config("", &[c, d, a, b]));
    let status = origin.run(&["status"]).to_string();
    let positions = [a, b, c, d].map(|endpoint| status.find(&address(endpoint)).unwrap());
    assert!(positions.is_sorted(), "{status}");
    assert!(origin.bytes("/media/clip/2.ts").await == clip.segments[2]);
}

#[test]
fn a_refusal_is_reported_with_its_code() {
    let server = S3Server::start("key");
    for (status, code) in
        [(403, "AccountProblem"), (404, "NoSuchBucket"), (301, "PermanentRedirect")]
    {
        let endpoint = gateway(&server, Arc::new(move |_: &str| Some((status, code))));
        let config = config("k = 1\nr = 0", &[&endpoint]);
        let data = TempDir::new().unwrap();
        let mut command = program_with_keys();
        command.args(["serve", "--listen", "127.0.0.1:0", "--config"]).arg(config.path());
        let log = text(&command.arg("--data").arg(data.path()).output().unwrap().stderr);
        assert!(log.contains(code), "{log}");
    }
}

#[tokio::test]
async fn a_proxy_is_used_for_buckets_but_not_for_loopback() {
    let far = S3Server::start("key");
    let near = S3Server::start("key");
    let only_far = |request: &str| (!request.contains("far.invalid")).then_some((403, "NotFar"));
    let mut command = program_with_keys();
    command.env("HTTP_PROXY", gateway(&far, Arc::new(only_far))).env("no_proxy", "other.invalid");

    let origin = start(command, &config("k = 1\nr = 1", &["http://far.invalid", &near.endpoint]));
    let clip = Clip::new(1, 1000);
    origin.run(&["add", &clip.path]);
    assert!(origin.bytes("/media/clip/0.ts").await == clip.segments[0]);
}
