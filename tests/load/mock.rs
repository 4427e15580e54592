//! Another server to aim at, which says whatever a test wants it to.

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
    pub log: Arc<Mutex<Vec<String>>>,
}

impl Mock {
    pub fn start(answer: impl Fn(&str) -> String + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let mock = Self { url, log: Arc::default() };
        let log = mock.log.clone();
        let serve = move |mut stream: &TcpStream| {
            let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
            while let Some(request) = lines.next() {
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

    /// `line` is a path on this server, and then flags.
    pub fn command(&self, line: &str) -> Command {
        let mut command = program();
        command.args(words(&format!("load {}{line}", self.url)));
        command
    }

    pub fn load(&self, line: &str) -> Value {
        outcome(self.command(line).arg("--json").output().unwrap())
    }

    pub fn asked(&self, path: &str) -> usize {
        self.log.lock().iter().filter(|asked| *asked == path).count()
    }
}

pub fn reply(head: &str, body: &str) -> String {
    format!("HTTP/1.1 {head}\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

pub fn ok(body: impl AsRef<str>) -> String {
    reply("200 OK", body.as_ref())
}

pub fn redirect(to: &str) -> String {
    reply(&format!("302 Found\r\nLocation: {to}"), "")
}
