//! Healing without a person, as `status` shows it, on real node processes.

use reqwest::Method;
use serde_json::Value;

use crate::common::clip::Clip;
use crate::common::cluster::Cluster;
use crate::common::proxy::Mode;
use crate::common::*;

/// The exit status and the JSON of `status --check`.
fn check(origin: &Origin) -> (Option<i32>, Value) {
    let output = origin.try_run(&["status", "--check", "--json"]);
    (output.status.code(), serde_json::from_slice(&output.stdout).unwrap())
}

fn status(origin: &Origin) -> String {
    text(&origin.try_run(&["status"]).stdout)
}

#[tokio::test]
async fn a_node_killed_for_good_is_healed_and_then_r_more_can_die() {
    let clip = Clip::new(60, 50_000);
    let mut cluster = Cluster::new(5);
    let origin = cluster.origin(&[&clip.path, "--cache", "0", "--heal-after", "1s"]);
    assert_eq!(check(&origin).0, Some(0));

    // Slow links keep healing from finishing before the check has been seen to fail.
    cluster.set(&[0, 1, 2, 4], Mode::Trickling);
    cluster.nodes[3].0.kill();
    eventually("the check fails", async || check(&origin).0 == Some(1)).await;
    assert_eq!(check(&origin).1["titles"][0]["name"], "clip");
    assert_eq!(origin.metric("titles_short_of_copies").await, 1.0);
    eventually("healing has begun", async || status(&origin).contains("are being made again"))
        .await;

    cluster.set(&[0, 1, 2, 4], Mode::Well);
    eventually("the check passes", async || check(&origin).0 == Some(0)).await;
    assert!(status(&origin).contains("have been made again"), "{}", status(&origin));
    assert_eq!(origin.metric("titles_short_of_copies").await, 0.0);

    // Before healing, these two and the dead one had every copy of a third of the segments.
    cluster.nodes[0].0.kill();
    cluster.nodes[4].0.kill();
    let index_reads = origin.metric("index_reads_total").await;
    assert_eq!(origin.change(Method::DELETE, "/api/cache", "").await.status(), 204);
    for (path, bytes) in tree(&clip.path) {
        assert!(origin.bytes(&format!("/media/clip/{path}")).await == bytes, "{path}");
    }
    assert!(origin.metric("index_reads_total").await > index_reads);
}

#[tokio::test]
async fn status_says_when_there_is_no_room_and_its_remedy_works() {
    let clip = Clip::new(2, 1000);
    let mut cluster = Cluster::new(2);
    let origin = cluster.origin(&["-k", "1", "-r", "1", "--heal-after", "1s"]);
    origin.run(&["add", &clip.path, "--private"]);
    let passed = origin.try_run(&["status", "--check"]);
    assert_eq!(text(&passed.stdout), "Every title can stand 1 more failure.\n");

    cluster.nodes[1].0.kill();
    eventually("there is no room", async || status(&origin).contains("There is no room")).await;
    let failed = origin.try_run(&["status", "--check"]);
    assert_eq!(failed.status.code(), Some(1));
    for wanted in ["1 title cannot stand", "clip ", "Backend 1 has", "`stripecast repair`"] {
        assert!(text(&failed.stdout).contains(wanted), "{}", text(&failed.stdout));
    }

    // The title is private, so without the token there is no sign of it, and no verdict.
    assert_eq!(origin.json("/api/backends").await["library"]["short_of_copies"], 0);
    let mut guess = program();
    guess.args(["status", "--check", "--origin", &origin.server.url, "--token", "wrong"]);
    let refused = guess.output().unwrap();
    assert!(!refused.status.success() && text(&refused.stderr).contains("token"));

    let disk = tempfile::tempdir().unwrap();
    let address = cluster.nodes[1].0.url.replace("http://", "");
    let mut node = program();
    node.args(["node", "--listen", &address, "--token", TOKEN, "--data"]).arg(disk.path());
    let _empty_node = Server::start(&mut node);
    eventually("it is blank", async || origin.of_backends("state").await[1] == "blank").await;
    origin.run(&["repair"]);
    assert_eq!(check(&origin).0, Some(0));
}
