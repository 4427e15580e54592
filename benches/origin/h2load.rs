//! Load over TLS from h2load, which speaks both protocols.

use std::process::Command;

use crate::common::text;
use crate::process::cpu_seconds;
use crate::wrk::Target;

/// The only cipher that the client offers, so that every server uses the same one.
const CIPHER: &str = "TLS_AES_128_GCM_SHA256";

#[derive(Clone, Copy)]
pub enum Protocol {
    Http1,
    Http2,
}

/// Keeps one request in flight on each connection, as a player does. Returns requests a second, and
/// the server's CPU microseconds for each. Any error is fatal.
pub fn load(target: &Target, protocol: Protocol, connections: usize, seconds: usize) -> [f64; 2] {
    let alpn = match protocol {
        Protocol::Http1 => "http/1.1",
        Protocol::Http2 => "h2",
    };
    let mut h2load = Command::new("h2load");
    h2load
        .args([format!("--clients={connections}"), format!("--duration={seconds}")])
        .args([format!("--npn-list={alpn}"), format!("--tls13-ciphers={CIPHER}")])
        .args(target.paths.iter().map(|path| format!("{}{path}", target.url)));

    let before = cpu_seconds(target.pid);
    let output = text(&h2load.output().expect("h2load is installed").stdout);
    let cpu = cpu_seconds(target.pid) - before;

    assert!(output.contains(&format!("Cipher: {CIPHER}")), "{output}");
    assert!(output.contains(&format!("Application protocol: {alpn}")), "{output}");
    assert_eq!(number_before(" failed", &output), 0.0, "{output}");
    let requests = number_before(" succeeded", &output);
    [requests / seconds as f64, cpu / requests * 1e6]
}

fn number_before(word: &str, output: &str) -> f64 {
    let (before, _) = output.split_once(word).unwrap();
    before.rsplit(' ').next().unwrap().parse().unwrap()
}
