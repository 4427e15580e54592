//! The systemd units.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::files::{changed, read, values};
use crate::common::{Server, TOKEN, client, eventually, program_at, text};

const ORIGIN_UNIT: &str = "stripecast.service";
const NODE_UNIT: &str = "stripecast-node.service";
const PROGRAM: (&str, &str) = ("/usr/local/bin/stripecast", env!("CARGO_BIN_EXE_stripecast"));
const NODE_TOKEN: &str = "node-token";

#[test]
#[ignore = "needs systemd-analyze"]
fn systemd_finds_no_fault_in_the_units() {
    let folder = TempDir::new().unwrap();
    let mut verify = Command::new("systemd-analyze");
    verify.arg("verify");
    for name in [ORIGIN_UNIT, NODE_UNIT] {
        let path = folder.path().join(name);
        fs::write(&path, changed(&read(name), &[PROGRAM])).unwrap();
        verify.arg(path);
    }

    // An unknown setting is only a warning.
    let output = verify.output().expect("systemd-analyze is installed");
    let warnings = text(&output.stderr);
    assert!(output.status.success() && !warnings.contains("stripecast"), "{warnings}");
}

#[tokio::test]
#[ignore = "needs systemd-analyze, strace and ffmpeg"]
async fn the_units_commands_package_a_film_with_only_the_calls_that_the_units_allow() {
    let nodes = [start_node(), start_node(), start_node()];
    let origin = start_origin(&nodes);

    let url = &origin.server.url;
    let upload = client().put(format!("{url}/api/titles/film/video?ladder=90")).bearer_auth(TOKEN);
    let reply = upload.body(film()).send().await.unwrap().text().await.unwrap();
    let last_line: Value = serde_json::from_str(reply.lines().last().unwrap()).unwrap();
    assert_eq!(last_line["result"]["name"], "film", "{reply}");
    let window = client().get(format!("{url}/window/film/90p?segments=0-")).send().await.unwrap();
    assert_eq!(window.status(), 200);
    window.bytes().await.unwrap();

    let trace = origin.stop().await;
    assert!(trace.contains("memfd_create(") && trace.contains("ffmpeg"));
    assert_allowed(ORIGIN_UNIT, &trace);
    for node in nodes {
        assert_allowed(NODE_UNIT, &node.stop().await);
    }
}

/// A unit's command, which runs under strace with its paths inside a temporary folder.
struct Service {
    server: Server,
    root: TempDir,
}

impl Service {
    fn start(unit: &str, root: TempDir, secrets: &[(&str, &str)]) -> Self {
        let mut command = program_at("strace");
        // With -D, the child is the program itself, and so it gets the signals.
        command.args(["-D", "-f", "-q", "-o"]).arg(trace_path(&root));
        command.args(values(&changed(unit, &[PROGRAM]), "ExecStart=")[0].split(' '));
        command.envs(secrets.iter().copied());
        Self { server: Server::start(&mut command), root }
    }

    /// Stops the program as systemd does, and returns its system calls.
    async fn stop(mut self) -> String {
        self.server.terminate();
        assert!(self.server.child.wait().unwrap().success());

        let trace = || text(&fs::read(trace_path(&self.root)).unwrap());
        let pid = format!("{} ", self.server.child.id());
        let is_exit = |line: &str| line.starts_with(&pid) && line.contains("+++ exited");
        eventually("strace has finished", async || trace().lines().any(is_exit)).await;
        trace()
    }
}

fn trace_path(root: &TempDir) -> PathBuf {
    root.path().join("trace")
}

fn start_node() -> Service {
    let root = TempDir::new().unwrap();
    let changes =
        [("/srv/stripecast", root.path().to_str().unwrap()), ("0.0.0.0:9000", "127.0.0.1:0")];
    Service::start(&changed(&read(NODE_UNIT), &changes), root, &[("STRIPECAST_TOKEN", NODE_TOKEN)])
}

fn start_origin(nodes: &[Service; 3]) -> Service {
    let root = TempDir::new().unwrap();
    let addresses = [
        ("0.0.0.0:8080", "127.0.0.1:0"),
        ("http://node-1:9000", &nodes[0].server.url),
        ("http://node-2:9000", &nodes[1].server.url),
        ("http://node-3:9000", &nodes[2].server.url),
    ];
    fs::write(root.path().join("origin.toml"), changed(&read("origin.toml"), &addresses)).unwrap();

    let folder = root.path().to_str().unwrap();
    let paths = ["/etc/stripecast", "/var/lib/stripecast"].map(|path| (path, folder));
    let secrets = [("STRIPECAST_TOKEN", TOKEN), ("STRIPECAST_NODE_TOKEN", NODE_TOKEN)];
    Service::start(&changed(&read(ORIGIN_UNIT), &paths), root, &secrets)
}

/// Two seconds of noise, whose segment is large enough to be cached in a memory file.
fn film() -> Vec<u8> {
    let flags = "-v error -f lavfi -i testsrc2=size=160x90:rate=30:duration=2,noise=alls=100:allf=t \
                 -c:v libx264 -preset ultrafast -f matroska -";
    let output = Command::new("ffmpeg").args(flags.split_whitespace()).output().unwrap();
    assert!(output.status.success(), "{}", text(&output.stderr));
    output.stdout
}

/// Checks the system calls and the sockets in `trace` against the unit's filters.
fn assert_allowed(unit_name: &str, trace: &str) {
    let unit = read(unit_name);
    let allowed_calls: BTreeSet<_> =
        values(&unit, "SystemCallFilter=")[0].split(' ').flat_map(calls_in).collect();
    let allowed_families: Vec<_> =
        values(&unit, "RestrictAddressFamilies=")[0].split(' ').collect();

    let mut refused = BTreeSet::new();
    for line in trace.lines() {
        // A call looks like `123 socket(AF_INET, …`. Other lines are signals and results.
        let call = line.trim_start_matches(|character: char| character.is_ascii_digit()).trim();
        if !call.starts_with(char::is_alphabetic) {
            continue;
        }
        let (name, arguments) = call.split_once('(').unwrap();
        if !allowed_calls.contains(name) {
            refused.insert(name);
        }
        let first_argument = arguments.split(',').next().unwrap();
        if name == "socket" && !allowed_families.contains(&first_argument) {
            refused.insert(first_argument);
        }
    }
    assert!(refused.is_empty(), "{unit_name} would refuse {refused:?}");
}

/// The system calls that `name` stands for: itself, or those of a group such as `@system-service`.
fn calls_in(name: &str) -> Vec<String> {
    if !name.starts_with('@') {
        return vec![name.to_owned()];
    }
    let output = Command::new("systemd-analyze").args(["syscall-filter", name]).output().unwrap();
    let listing = text(&output.stdout);
    let members = listing.lines().skip(1).map(str::trim).filter(|line| !line.starts_with('#'));
    members.flat_map(calls_in).collect()
}
