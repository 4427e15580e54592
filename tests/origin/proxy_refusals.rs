//! What `add` says when a proxy, and not the origin, refuses its upload.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use serde_json::json;

use crate::common::clip::Clip;
use crate::common::{TOKEN, program, text};

#[test]
fn a_reply_that_is_not_the_origins_is_blamed_on_something_in_between() {
    for (head, body, remedy) in [
        ("413 Request Entity Too Large", "<h1>Too large</h1>", "client_max_body_size"),
        ("413 Too Large\r\nContent-Type: application/json", r#"{"detail":"no"}"#, "its limit"),
        ("502 Bad Gateway", "", "the proxy can reach it"),
        ("504 Gateway Time-out", "", "raise its timeouts"),
        ("401 Unauthorized", "Log in", "access rules of its own"),
        ("308 Moved\r\nLocation: /elsewhere?secret", "", "redirects to /elsewhere, "),
    ] {
        let said = add_through_proxy(Some(reply(head, body)));
        assert!(said.contains("something in between, such as a proxy, refused"), "{said}");
        assert!(said.contains(&head[..3]) && said.contains(remedy), "{said}");
        assert!(!said.contains("is it a stripecast origin"), "{said}");
    }
}

#[test]
fn a_connection_that_closes_during_the_upload_points_to_a_proxy() {
    let said = add_through_proxy(None);
    assert!(said.contains("closed before a reply came"), "{said}");
    assert!(said.contains("something in between"), "{said}");
}

#[test]
fn the_origins_own_refusal_is_passed_on_as_it_is() {
    let head = "413 Payload Too Large\r\nContent-Type: application/problem+json";
    let said = add_through_proxy(Some(reply(head, r#"{"detail":"too many files"}"#)));
    assert!(said.contains("too many files") && !said.contains("in between"), "{said}");
}

/// Runs `add` against a mock proxy, and returns its error message. The proxy answers the upload
/// with `upload_reply`, or closes the connection if that is `None`.
fn add_through_proxy(upload_reply: Option<String>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            answer(&stream, upload_reply.as_deref());
        }
    });

    // The clip is larger than the command's buffers, so the refusal comes while it is being sent.
    let clip = Clip::new(4, 2 << 20);
    let output = program()
        .args(["add", &clip.path, "--origin", &address, "--token", TOKEN])
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(1));
    text(&output.stderr)
}

/// Answers one request. Every read gets the origin's list of backends.
fn answer(mut stream: &TcpStream, upload_reply: Option<&str>) {
    let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
    let request_line = lines.next().unwrap_or_default();
    // Skip the headers.
    lines.find(String::is_empty);

    if request_line.starts_with("GET") {
        let backends = json!({
            "layout": "consecutive", "k": 3, "t": 1, "r": 2, "m": 5,
            "authorized": true, "backends": [],
        });
        let head = "200 OK\r\nConnection: close";
        let _ = stream.write_all(reply(head, &backends.to_string()).as_bytes());
    } else if let Some(upload_reply) = upload_reply {
        let _ = stream.write_all(upload_reply.as_bytes());
        // Closing with bytes unread would reset the connection, and could lose the reply.
        let _ = std::io::copy(&mut stream, &mut std::io::sink());
    }
}

/// A whole HTTP response. `head` is its status, and may go on with header lines.
fn reply(head: &str, body: &str) -> String {
    format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}
