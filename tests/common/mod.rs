//! Runs the real program on loopback, so that a failure story fits in a few lines.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod clip;
pub mod cluster;
pub mod group;
pub mod http2;
pub mod mock_bucket;
pub mod proxy;
pub mod s3;
pub mod seaweedfs;
pub mod tls;

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::sync::Arc;
use std::time::{Duration, Instant};

use reqwest::{Client, Method, RequestBuilder, Response};
use serde_json::{Value, json};
use tempfile::TempDir;
use tls::Certificate;

pub const TOKEN: &str = "test-token";
pub const DEMO: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/media/demo");

/// How long a test waits for what should come much sooner.
pub const PATIENCE: Duration = Duration::from_secs(40);

/// The program, with none of the caller's settings. `STRIPECAST_PROGRAM` names another build to run.
pub fn program() -> Command {
    let other = std::env::var_os("STRIPECAST_PROGRAM");
    program_at(other.unwrap_or(env!("CARGO_BIN_EXE_stripecast").into()))
}

/// The build of the program at `path`, with none of the caller's settings.
pub fn program_at(path: impl AsRef<OsStr>) -> Command {
    let mut command = Command::new(path);
    for (name, _) in std::env::vars() {
        if name.starts_with("STRIPECAST_") || name.starts_with("AWS_") || name == "RUST_LOG" {
            command.env_remove(name);
        }
    }
    command.stdin(Stdio::null());
    command
}

/// A client that speaks HTTP/2 to a server with a [`Certificate`].
pub fn client() -> Client {
    client_builder().build().unwrap()
}

pub fn client_builder() -> reqwest::ClientBuilder {
    let authority = reqwest::Certificate::from_der(&tls::authority()).unwrap();
    Client::builder().no_proxy().tls_certs_only([authority]).timeout(PATIENCE)
}

/// A running `serve` or `node`, killed on drop.
pub struct Server {
    pub url: String,
    pub banner: Value,
    pub child: Child,
    log: tempfile::NamedTempFile,
}

impl Server {
    /// Starts `command`, and waits until it says where it listens.
    pub fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let mut child = command
            .arg("--json")
            .stdout(Stdio::piped())
            .stderr(log.reopen().unwrap())
            .spawn()
            .unwrap();
        let (stdout, (sender, receiver)) =
            (child.stdout.take().unwrap(), std::sync::mpsc::channel());
        std::thread::spawn(move || sender.send(BufReader::new(stdout).lines().next()));
        let mut server = Self { url: String::new(), banner: Value::Null, child, log };
        let Ok(Some(Ok(line))) = receiver.recv_timeout(10 * PATIENCE) else {
            panic!("the server did not start")
        };
        server.banner = serde_json::from_str(&line).unwrap();
        let url = server.banner.get("local_url").unwrap_or(&server.banner["url"]);
        server.url = url.as_str().unwrap().into();
        server
    }

    pub fn node(data: &Path) -> Self {
        Self::node_with(data, &[])
    }

    pub fn node_with(data: &Path, args: &[&str]) -> Self {
        let mut command = program();
        command.args(["node", "--listen", "127.0.0.1:0", "--token", TOKEN, "--data"]).arg(data);
        Self::start(command.args(args))
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.log.path()).unwrap()
    }

    /// `kill -9`.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }

    pub fn terminate(&self) {
        let pid = rustix::process::Pid::from_child(&self.child);
        rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the log of {}:\n{}", self.url, self.log());
        }
    }
}

/// An origin with a data folder of its own.
pub struct Origin {
    pub server: Server,
    pub data: Arc<TempDir>,
    /// Its own, if it speaks TLS.
    pub certificate: Option<Certificate>,
    client: Client,
}

impl Origin {
    /// Runs `serve` with these paths and flags.
    pub fn start(args: &[impl AsRef<OsStr>]) -> Self {
        Self::start_in(Arc::new(TempDir::new().unwrap()), "127.0.0.1:0", args)
    }

    /// The same, with a certificate.
    pub fn start_with_tls(args: &[&str]) -> Self {
        let certificate = Certificate::new();
        let trust = ["--ca-cert", &certificate.authority];
        let origin = Self::start(&[args, &certificate.flags(), &trust].concat());
        Self { certificate: Some(certificate), ..origin }
    }

    /// Another origin over the same data folder.
    pub fn beside(&self, args: &[impl AsRef<OsStr>]) -> Self {
        Self::start_in(self.data.clone(), "127.0.0.1:0", args)
    }

    /// Kills the origin, and starts it again at the same address with `args`.
    pub fn restart(&mut self, args: &[impl AsRef<OsStr>]) {
        self.server.kill();
        *self = Self::start_in(self.data.clone(), self.address(), args);
    }

    pub fn start_in(data: Arc<TempDir>, address: &str, args: &[impl AsRef<OsStr>]) -> Self {
        Self::start_as(program(), data, address, args)
    }

    /// Runs `serve` with `command`, which may be another build or have variables set.
    pub fn start_as(
        mut command: Command,
        data: Arc<TempDir>,
        address: &str,
        args: &[impl AsRef<OsStr>],
    ) -> Self {
        command
            .args(["serve", "--listen", address, "--token", TOKEN, "--data"])
            .arg(data.path())
            .args(args);
        Self { server: Server::start(&mut command), data, certificate: None, client: client() }
    }

    pub fn address(&self) -> &str {
        self.server.url.split_once("://").unwrap().1
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.server.url)
    }

    /// A request without the token.
    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.client.request(method, self.url(path))
    }

    pub async fn get(&self, path: &str) -> Response {
        self.request(Method::GET, path).send().await.unwrap()
    }

    /// The body of a reply that must be a success.
    pub async fn bytes(&self, path: &str) -> Vec<u8> {
        let response = self.get(path).await;
        let (status, body) = (response.status(), response.bytes().await.unwrap());
        assert!(status.is_success(), "{path}: {status} {}", String::from_utf8_lossy(&body));
        body.into()
    }

    pub async fn json(&self, path: &str) -> Value {
        serde_json::from_slice(&self.bytes(path).await).unwrap()
    }

    /// A request with the token.
    pub async fn change(
        &self,
        method: Method,
        path: &str,
        body: impl Into<reqwest::Body>,
    ) -> Response {
        self.request(method, path).bearer_auth(TOKEN).body(body).send().await.unwrap()
    }

    pub async fn fault(&self, backend: usize, fault: Value) {
        let path = format!("/api/backends/{backend}/fault");
        assert_eq!(self.change(Method::PUT, &path, fault.to_string()).await.status(), 200);
    }

    pub async fn take_down(&self, backends: &[usize]) {
        for &backend in backends {
            self.fault(backend, json!({"mode": "down"})).await;
        }
    }

    /// Clears every fault, and waits until every backend is in use.
    pub async fn heal(&self) {
        for id in self.of_backends("id").await {
            self.change(Method::DELETE, &format!("/api/backends/{id}/fault"), "").await;
        }
        eventually("every backend is up", async || {
            self.of_backends("state").await.iter().all(|state| state == "up")
        })
        .await;
    }

    /// One field of every backend.
    pub async fn of_backends(&self, field: &str) -> Vec<Value> {
        self.json("/api/backends").await["backends"]
            .as_array()
            .unwrap()
            .iter()
            .map(|backend| backend[field].clone())
            .collect()
    }

    pub async fn reads(&self) -> Vec<u64> {
        self.of_backends("reads").await.iter().map(|reads| reads.as_u64().unwrap()).collect()
    }

    /// The sum of the samples in `/metrics` that start with `name`.
    pub async fn metric(&self, name: &str) -> f64 {
        let text = String::from_utf8(self.bytes("/metrics").await).unwrap();
        let samples = text.lines().filter(|line| line.starts_with(&format!("stripecast_{name}")));
        samples.map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap()).sum()
    }

    /// A command aimed at this origin.
    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = program();
        command.args(args).args(["--origin", &self.server.url, "--token", TOKEN]);
        if let Some(certificate) = &self.certificate {
            command.args(["--ca-cert", &certificate.authority]);
        }
        command
    }

    /// Runs a command, whatever comes of it.
    pub fn try_run(&self, args: &[&str]) -> Output {
        self.command(args).output().unwrap()
    }

    /// Runs a command that must succeed, and returns its JSON.
    pub fn run(&self, args: &[&str]) -> Value {
        let output = self.command(args).arg("--json").output().unwrap();
        assert!(
            output.status.success(),
            "{args:?}: {}{}",
            text(&output.stdout),
            text(&output.stderr)
        );
        serde_json::from_slice(&output.stdout).unwrap()
    }

    pub fn backend(&self, id: usize) -> PathBuf {
        self.data.path().join(format!("backend-{id}"))
    }

    /// The emulated backends that have a file of exactly these bytes, and where.
    pub fn copies(&self, bytes: &[u8]) -> BTreeMap<usize, PathBuf> {
        let name = blake3::hash(bytes).to_hex();
        let copy = |id| {
            let titles = self.backend(id).join("pieces").read_dir().ok()?;
            let mut paths = titles.flatten().map(|title| title.path().join(name.as_str()));
            Some((id, paths.find(|path| std::fs::read(path).is_ok_and(|found| found == bytes))?))
        };
        (0..16).filter_map(copy).collect()
    }

    pub fn holders(&self, bytes: &[u8]) -> Vec<usize> {
        self.copies(bytes).into_keys().collect()
    }

    /// Alters one byte of a copy on disk.
    pub fn rot(&self, bytes: &[u8], backend: usize) {
        let mut rotten = bytes.to_vec();
        rotten[bytes.len() / 2] ^= 1;
        std::fs::write(&self.copies(bytes)[&backend], rotten).unwrap();
    }
}

/// For [`Origin::start`] with nothing to say.
pub const PLAIN: &[&str] = &[];

pub async fn eventually(what: &str, holds: impl AsyncFn() -> bool) {
    let started = Instant::now();
    while !holds().await {
        assert!(started.elapsed() < PATIENCE, "gave up waiting until {what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

/// Every set of `size` of the numbers below `of`.
pub fn subsets(of: usize, size: usize) -> impl Iterator<Item = Vec<usize>> {
    let sets = (0..1usize << of).filter(move |set| set.count_ones() as usize == size);
    sets.map(move |set| (0..of).filter(|item| set >> item & 1 == 1).collect())
}

pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into()
}

pub fn header<'a>(response: &'a Response, name: &str) -> &'a str {
    response
        .headers()
        .get(name)
        .unwrap_or_else(|| panic!("no {name} in {response:?}"))
        .to_str()
        .unwrap()
}

/// Checks that a reply is a problem with this status, and returns it.
pub async fn problem(response: Response, status: u16) -> Value {
    assert_eq!(response.status(), status, "{response:?}");
    assert_eq!(header(&response, "content-type"), "application/problem+json");
    assert_eq!(header(&response, "cache-control"), "no-store");
    response.json().await.unwrap()
}

/// Every file under a folder, by its path from there.
pub fn tree(folder: impl AsRef<Path>) -> BTreeMap<String, Vec<u8>> {
    let files = walkdir::WalkDir::new(&folder)
        .into_iter()
        .flatten()
        .filter(|entry| entry.file_type().is_file());
    let name = |path: &Path| path.strip_prefix(&folder).unwrap().to_str().unwrap().to_owned();
    files.filter_map(|file| Some((name(file.path()), std::fs::read(file.path()).ok()?))).collect()
}

/// The folder of other projects' packages and manifests.
pub fn test_data() -> PathBuf {
    std::env::var_os("STRIPECAST_TEST_DATA")
        .expect("STRIPECAST_TEST_DATA names the test data")
        .into()
}

/// What ffmpeg reads from a manifest: a line for each packet, with its checksum.
pub fn packets(input: &str) -> String {
    let output = Command::new("ffmpeg")
        .args([
            "-nostdin", "-v", "error", "-i", input, "-map", "0", "-c", "copy", "-f", "framemd5",
            "-",
        ])
        .output();
    let output = output.expect("ffmpeg is installed");
    assert!(output.status.success(), "{input}: {}", text(&output.stderr));
    let packets: Vec<_> = text(&output.stdout)
        .lines()
        .filter(|line| !line.starts_with('#'))
        .map(String::from)
        .collect();
    assert!(!packets.is_empty(), "{input} has no packets");
    packets.join("\n")
}
