//! Stores that earlier releases wrote.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::thread::spawn;

use parking_lot::Mutex;
use tempfile::TempDir;

use crate::common::clip::playlist;
use crate::common::*;

/// The number of backends in the fixture.
const BACKENDS: usize = 3;

/// The epoch in the names of the fixture's records.
const FIXTURE_EPOCH: &str = "00000002-ff61f32799f478a8";

fn format_1_store() -> Arc<TempDir> {
    copy_of_store("format-1")
}

/// A copy of a store in `tests/stores`. Each is as a release wrote it, and must never be made again.
pub fn copy_of_store(name: &str) -> Arc<TempDir> {
    let data = tempfile::tempdir().unwrap();
    for (path, bytes) in tree(format!("{}/tests/stores/{name}", env!("CARGO_MANIFEST_DIR"))) {
        let path = data.path().join(path);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, bytes).unwrap();
    }
    data.into()
}

async fn assert_serves_everything(origin: &Origin) {
    for (path, expected) in [
        ("/window/Film%20%C3%BC/index?segments=0-&init=true", "init.zero.one.three."),
        ("/media/Film%20%C3%BC/three.m4s", "three."),
        ("/media/Film%20%C3%BC/notes.txt", "named by no manifest"),
        ("/window/match/index?segments=2-", "live 2.live 3."),
        ("/media/match/index.m3u8", &playlist(2..4, true)),
    ] {
        assert_eq!(text(&origin.bytes(path).await), expected);
    }
}

/// Checks every file, every copy and the ingest key.
async fn assert_whole(origin: &Origin) {
    assert_serves_everything(origin).await;
    let report = origin.run(&["repair", "--check"]);
    assert!(report["checked"] == 18 && report["healthy"] == true, "{report}");
    assert_eq!(origin.run(&["key", "match"])["key"], "2745255aadf530e954f696549798ceae");
}

/// The format in each backend's marker.
fn marker_formats(data: &TempDir) -> [u64; BACKENDS] {
    std::array::from_fn(|id| {
        let marker = std::fs::read(data.path().join(format!("backend-{id}/stripecast.json")));
        let marker: serde_json::Value = serde_json::from_slice(&marker.unwrap()).unwrap();
        marker["format"].as_u64().unwrap()
    })
}

/// The number of catalog records on all backends that were there before the upgrade.
fn old_records(data: &TempDir) -> usize {
    tree(data.path()).keys().filter(|path| path.contains(FIXTURE_EPOCH)).count()
}

async fn wait_for_upgrade(data: &TempDir) {
    eventually("the store is upgraded", async || {
        let files = tree(data.path());
        let snapshots = files.iter().filter(|(path, _)| path.ends_with(".snapshot"));
        let upgraded = snapshots.filter(|(_, bytes)| bytes.starts_with(b"stripecast 2 "));
        upgraded.count() >= 2 && marker_formats(data) == [2; BACKENDS]
    })
    .await;
}

#[tokio::test]
async fn a_follower_reads_a_store_in_format_1_and_a_writer_upgrades_it() {
    let data = format_1_store();
    let before = tree(data.path());
    let follower = Origin::start_in(data.clone(), "127.0.0.1:0", &["--read-only"]);
    assert_serves_everything(&follower).await;
    assert!(tree(data.path()) == before);

    let mut origin = follower.beside(PLAIN);
    wait_for_upgrade(&data).await;
    assert_whole(&origin).await;
    origin.restart(PLAIN);
    assert_whole(&origin).await;

    origin.run(&["add", DEMO]);
    eventually("the follower has the new title", async || {
        follower.get("/media/demo/master.m3u8").await.status() == 200
    })
    .await;
    assert_serves_everything(&follower).await;
}

#[tokio::test]
async fn kill_9_at_any_write_of_an_upgrade_leaves_a_whole_store() {
    // Each backend gets a marker, a claim and a snapshot, and then its old records are deleted.
    let writes = 3 * BACKENDS + old_records(&format_1_store());
    for writes_allowed in 0..writes {
        let data = format_1_store();
        let gate = Arc::new(Mutex::new(Gate { writes_allowed, ..Gate::default() }));
        let mut nodes = Vec::new();
        let mut args = Vec::new();
        for id in 0..BACKENDS {
            let node = Server::node(&data.path().join(format!("backend-{id}")));
            args.extend(["--backend".to_owned(), proxy_to(&node, &gate)]);
            nodes.push(node);
        }

        let mut origin = Origin::start(&args);
        eventually("a write is held, and those before it are done", async || {
            let gate = gate.lock();
            gate.is_holding && gate.unanswered == 0
        })
        .await;
        origin.server.kill();
        drop(nodes);

        let has_new_record = tree(data.path()).values().any(|it| it.starts_with(b"stripecast 2 "));
        let old_markers = marker_formats(&data).into_iter().filter(|&format| format == 1).count();
        assert!(!has_new_record || old_markers < 2, "after {writes_allowed} writes");

        let origin = Origin::start_in(data.clone(), "127.0.0.1:0", PLAIN);
        assert_serves_everything(&origin).await;
        wait_for_upgrade(&data).await;
        assert_whole(&origin).await;
    }
}

/// Lets a number of puts and deletes through the proxies that share it, and holds all later ones.
#[derive(Default)]
struct Gate {
    writes_allowed: usize,
    /// The writes that were let through, and that their nodes have not answered yet.
    unanswered: usize,
    is_holding: bool,
}

/// Starts a proxy in front of `node`, and returns its URL.
fn proxy_to(node: &Server, gate: &Arc<Mutex<Gate>>) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let upstream = node.url.trim_start_matches("http://").to_owned();
    let gate = gate.clone();
    spawn(move || {
        for client in listener.incoming().flatten() {
            let Ok(server) = TcpStream::connect(&upstream) else { return };
            relay(&client, &server, gate.clone());
        }
    });
    url
}

fn relay(client: &TcpStream, server: &TcpStream, gate: Arc<Mutex<Gate>>) {
    let is_write_running = Arc::new(Mutex::new(false));
    let (request_gate, is_write_sent) = (gate.clone(), is_write_running.clone());
    let mut is_held = false;
    copy_while_open(client, server, move |bytes| {
        if bytes.starts_with(b"PUT ") || bytes.starts_with(b"DELETE ") {
            let mut gate = request_gate.lock();
            is_held = gate.writes_allowed == 0;
            if is_held {
                gate.is_holding = true;
            } else {
                gate.writes_allowed -= 1;
                gate.unanswered += 1;
                *is_write_sent.lock() = true;
            }
        }
        !is_held
    });
    copy_while_open(server, client, move |_| {
        let was_write = std::mem::take(&mut *is_write_running.lock());
        gate.lock().unanswered -= usize::from(was_write);
        true
    });
}

/// Copies whatever `from` sends and `passes` accepts, on a thread of its own.
fn copy_while_open(
    from: &TcpStream,
    to: &TcpStream,
    mut passes: impl FnMut(&[u8]) -> bool + Send + 'static,
) {
    let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
    to.set_nodelay(true).unwrap();
    spawn(move || {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(len @ 1..) = from.read(&mut buffer) {
            if passes(&buffer[..len]) && to.write_all(&buffer[..len]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    });
}
