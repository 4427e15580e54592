//! SeaweedFS, a real S3 server, on loopback and with its telemetry off.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// How long the server may take to start.
const START_TIMEOUT: Duration = Duration::from_secs(90);

/// The parts of the server. Each has a port for HTTP and one for gRPC.
const PARTS: [&str; 4] = ["master", "volume", "filer", "s3"];

const IDENTITIES: &str = r#"{"identities": [{
    "name": "tests",
    "credentials": [{"accessKey": "key", "secretKey": "key-secret"}],
    "actions": ["Admin", "Read", "Write", "List"]
}]}"#;

/// A server whose access key is `key` and whose secret is `key-secret`. It is killed on drop.
pub struct SeaweedFs {
    pub endpoint: String,
    child: Child,
    folder: TempDir,
    grpc_ports: [u16; PARTS.len()],
}

impl SeaweedFs {
    /// Starts the program that `STRIPECAST_WEED` names, with one empty bucket.
    pub fn start(bucket: &str) -> Self {
        let weed = std::env::var_os("STRIPECAST_WEED").expect("STRIPECAST_WEED names `weed`");
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("identities.json"), IDENTITIES).unwrap();
        let log = std::fs::File::create(folder.path().join("log")).unwrap();

        let mut command = Command::new(weed);
        command.current_dir(folder.path()).stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        command.args(["server", "-dir=.", "-master.telemetry=false"]);
        for flag in ["ip", "ip.bind", "s3.ip.bind", "metricsIp"] {
            command.arg(format!("-{flag}=127.0.0.1"));
        }
        command.args(["-s3", "-s3.config=identities.json", "-s3.port.iceberg=0"]);
        command.args(["-filer.localSocket=filer.sock", "-s3.localSocket=s3.sock"]);
        command.args(["-volume.max=32", "-volume.minFreeSpace=0", "-master.volumeSizeLimitMB=64"]);

        // All are held until all are chosen, so that no two are the same.
        let reserve = || PARTS.map(|_| TcpListener::bind("127.0.0.1:0").unwrap());
        let [http_ports, grpc_ports] = [reserve(), reserve()]
            .map(|listeners| listeners.map(|listener| listener.local_addr().unwrap().port()));
        for (index, part) in PARTS.iter().enumerate() {
            command.arg(format!("-{part}.port={}", http_ports[index]));
            command.arg(format!("-{part}.port.grpc={}", grpc_ports[index]));
        }

        let [master, _, filer, s3] = http_ports;
        let endpoint = format!("http://127.0.0.1:{s3}");
        let mut server = Self { endpoint, child: command.spawn().unwrap(), folder, grpc_ports };
        // To the filer, a bucket is a folder.
        server.wait_for(filer, &format!("POST /buckets/{bucket}/"), "201");
        // A new master takes 15 s to make volumes, and an origin's uploads would not wait so long.
        server.wait_for(master, &format!("GET /vol/grow?collection={bucket}&count=7"), "200");
        server.wait_for(s3, "GET /status", "200");
        server
    }

    /// Repeats a request until its reply has this status.
    fn wait_for(&mut self, port: u16, request: &str, status: &str) {
        let send = || {
            let mut stream = TcpStream::connect(("127.0.0.1", port))?;
            stream.set_read_timeout(Some(START_TIMEOUT))?;
            write!(stream, "{request} HTTP/1.0\r\ncontent-length: 0\r\n\r\n")?;
            let mut reply = String::new();
            BufReader::new(stream).read_line(&mut reply).map(|_| reply)
        };
        let started = Instant::now();
        while !send().is_ok_and(|reply| reply.split(' ').nth(1) == Some(status)) {
            assert!(self.child.try_wait().unwrap().is_none(), "SeaweedFS has ended");
            assert!(started.elapsed() < START_TIMEOUT, "SeaweedFS did not accept {request}");
            std::thread::sleep(Duration::from_millis(100));
        }
    }
}

impl Drop for SeaweedFs {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        // No flag moves these sockets.
        for (part, port) in PARTS.iter().zip(self.grpc_ports) {
            let _ = std::fs::remove_file(format!("/tmp/seaweedfs-{part}-grpc-{port}.sock"));
        }
        if std::thread::panicking() {
            let log = std::fs::read_to_string(self.folder.path().join("log"));
            eprintln!("the log of SeaweedFS:\n{}", log.unwrap_or_default());
        }
    }
}
