//! An HTTP server on loopback that gives whatever replies a test needs.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::Arc;
use std::thread;

use parking_lot::Mutex;
use serde_json::Value;

use crate::common::program;
use crate::{outcome, words};

/// A server that answers each path with whatever a function returns, and logs the paths.
pub struct Mock {
    pub url: String,
    /// The path of each request so far.
    pub log: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    /// `answer` turns a requested path into a whole HTTP response.
    pub fn start(answer: impl Fn(&str) -> String + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let mock = Self { url, log: Arc::default() };
        let log = mock.log.clone();
        let serve = move |mut stream: &TcpStream| {
            let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
            while let Some(request) = lines.next() {
                // Skip the headers.
                lines.find(String::is_empty);
                let path = words(&request)[1];
                log.lock().push(path.into());
                let _ = stream.write_all(answer(path).as_bytes());
            }
        };

        thread::spawn(move || {
            thread::scope(|scope| {
                for stream in listener.incoming().flatten() {
                    let serve = &serve;
                    scope.spawn(move || serve(&stream));
                }
            });
        });
        mock
    }

    /// A `stripecast load` command. `line` is a path on this server, followed by flags.
    pub fn command(&self, line: &str) -> Command {
        let mut command = program();
        command.args(words(&format!("load {}{line}", self.url)));
        command
    }

    /// Runs [`Self::command`], and returns the JSON that it prints.
    pub fn load(&self, line: &str) -> Value {
        outcome(self.command(line).arg("--json").output().unwrap())
    }

    /// How many times `path` has been requested.
    pub fn asked(&self, path: &str) -> usize {
        self.log.lock().iter().filter(|asked| *asked == path).count()
    }
}

/// A whole HTTP response. `head` is its status, and may go on with header lines.
pub fn reply(head: &str, body: &str) -> String {
    format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

pub fn ok(body: impl AsRef<str>) -> String {
    reply("200 OK", body.as_ref())
}

pub fn redirect(to: &str) -> String {
    reply(&format!("302 Found\r\nLocation: {to}"), "")
}
